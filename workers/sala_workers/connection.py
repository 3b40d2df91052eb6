"""This process's one connection to Ray, shared by its pools.

Ray has no public switch for several things done here, which is why pyproject.toml holds it to one
minor version. tests/workers/test_lifetime.py has a test for each.
"""

from __future__ import annotations

import logging
import os
import signal
import socket
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from unittest.mock import patch
from urllib.parse import urlsplit

import ray
from ray._private import ray_constants, services, worker
from ray._raylet import AuthenticationTokenLoader  # type: ignore[attr-defined]

from sala.errors import InputError, SalaError
from sala_workers.embedded import TOKEN_VARIABLES, EmbeddedRay

# Ray itself retries a silent address for minutes.
_REACH_SECONDS = 5.0


@dataclass(frozen=True)
class Connection:
    """Where this process's Ray is."""

    address: str
    dashboard_url: str | None
    embedded: bool = False
    token_path: Path | None = None


class _Shared:
    """Ray allows a process one connection: the first pool makes it and the last one ends it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._stack = ExitStack()
        self._connection: Connection

    @contextmanager
    def connect(self, address: str | None, cpus: int) -> Iterator[Connection]:
        with self._lock:
            if self._users == 0:
                self._connection = self._stack.enter_context(_connect(address, cpus))
            else:
                _check_same_cluster(address, self._connection)
            self._users += 1
        try:
            yield self._connection
        finally:
            with self._lock:
                self._users -= 1
                if self._users == 0:
                    self._stack.close()


connect = _Shared().connect


@contextmanager
def _connect(address: str | None, cpus: int) -> Iterator[Connection]:
    with ExitStack() as stack:
        if ray.is_initialized():
            connection = Connection(ray.get_runtime_context().gcs_address, _dashboard_url())
            _check_same_cluster(address, connection)
        elif address is not None:
            _check_reachable(address)
            stack.callback(ray.shutdown)
            with _facing(address):
                _join(address)
            connection = Connection(address, _dashboard_url())
        else:
            embedded = EmbeddedRay(cpus)
            stack.callback(embedded.stop)
            stack.enter_context(_token(embedded.token_path))
            stack.callback(ray.shutdown)
            # Ray read this switch from the environment on import. While it is on, Ray looks for
            # the machine's outward address, with a UDP socket aimed at a public name server.
            with patch.object(ray_constants, "ENABLE_RAY_CLUSTER", False):
                _join(embedded.address)
            connection = Connection(embedded.address, _dashboard_url(), True, embedded.token_path)
        yield connection


@contextmanager
def _facing(address: str) -> Iterator[None]:
    """Make Ray find this machine's address by the route to the head, not to a public server."""
    find = services.node_ip_address_from_perspective  # type: ignore[attr-defined]
    head = None if address == "auto" else address
    with patch.object(services, "node_ip_address_from_perspective", lambda to: find(to or head)):
        yield


def _join(address: str) -> None:
    """Call `ray.init`, but leave the program its signals, environment and standard output."""
    handler = signal.getsignal(signal.SIGTERM)
    try:
        with (
            _restoring("PYTHONBREAKPOINT"),
            patch.object(ray_constants, "RAY_DISABLE_FAILURE_SIGNAL_HANDLER", True),
            # It prints a worker's death on standard output; callers get ShardLost instead.
            patch.object(worker, "listen_error_messages", lambda *_: None),
        ):
            ray.init(address=address, logging_level=logging.ERROR, log_to_driver=False)
    except (ConnectionError, RuntimeError, ValueError, ray.exceptions.RayError) as error:
        raise SalaError(f"could not join the Ray cluster at {address}: {error}") from error
    finally:
        if handler is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, handler)


@contextmanager
def _token(path: Path | None) -> Iterator[None]:
    """Make Ray present this token. It takes one only from the environment, and then caches it."""
    loader = AuthenticationTokenLoader.instance()
    if path is not None:
        with _restoring(*TOKEN_VARIABLES):
            os.environ.pop("RAY_AUTH_TOKEN", None)
            os.environ["RAY_AUTH_TOKEN_PATH"] = str(path)
            loader.reset_cache()
            loader.has_token()
    try:
        yield
    finally:
        loader.reset_cache()


@contextmanager
def _restoring(*variables: str) -> Iterator[None]:
    saved = {name: os.environ.get(name) for name in variables}
    try:
        yield
    finally:
        for name, value in saved.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


def _dashboard_url() -> str | None:
    url = worker.get_dashboard_url()  # type: ignore[no-untyped-call]
    return f"http://{url}" if url else None


def _check_same_cluster(address: str | None, connection: Connection) -> None:
    if address not in (None, "auto", connection.address):
        raise InputError(
            f"address = {address!r}, but this process is already connected to the Ray at "
            f"{connection.address}; leave the address out to use that one"
        )


def _check_reachable(address: str) -> None:
    if address == "auto":
        return
    try:
        parts = urlsplit(f"//{address}")
        host, port = parts.hostname, parts.port
    except ValueError:
        host = port = None
    if not host or not port:
        raise InputError(f"address = {address!r} must be the Ray head's 'host:port', or 'auto'")
    try:
        socket.create_connection((host, port), timeout=_REACH_SECONDS).close()
    except OSError as error:
        raise SalaError(f"no Ray cluster answers at {address}: {error}") from error
