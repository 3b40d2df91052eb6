"""A running service: its folder, its port, its job table and its workers."""

from __future__ import annotations

import os
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Self

import filelock
import grpc

from sala.errors import InputError, ServiceError
from sala.pool import ThreadPool
from sala.v1.solver_pb2_grpc import add_SolverServicer_to_server
from sala_coordinator.jobs import JobTable
from sala_coordinator.runner import Runner
from sala_coordinator.service import Service

if TYPE_CHECKING:
    from sala_workers import RayPool

_HOST = "127.0.0.1"
# A call that waits for a job holds a thread. Past this many, a call is refused, not left hanging.
_CALLS = 256
# Time for the calls in progress to tell their clients that the server is shutting down.
_GRACE_SECONDS = 2.0
_OPTIONS = (
    # gRPC would otherwise let a second server share the port, and split the calls between them.
    ("grpc.so_reuseport", 0),
    # Clients ping while they wait for a job; by default that would get them disconnected.
    ("grpc.http2.min_ping_interval_without_data_ms", 5_000),
)


class Server:
    """The service, on loopback. It takes calls from construction until `close`.

    `wait_ready`, or else the first job, starts the workers, and jobs wait for them. Port 0 picks
    a free port.
    """

    address: str

    def __init__(
        self,
        *,
        state_dir: str | os.PathLike[str],
        port: int = 0,
        workers: int | None = None,
        ray_address: str | None = None,
    ) -> None:
        if not isinstance(port, int) or not 0 <= port < 2**16:
            raise InputError(f"port = {port!r} must be a whole number from 0 to 65535")
        workers = ThreadPool(workers).workers  # All pools take the same values.
        with ExitStack() as stack:
            stack.callback(_claim(Path(state_dir)).release)
            threads = stack.enter_context(ThreadPoolExecutor(_CALLS, "sala-call"))
            server = grpc.server(threads, options=_OPTIONS, maximum_concurrent_rpcs=_CALLS)
            self.address = _bind(server, port)
            jobs = JobTable()
            self._runner = Runner(jobs, workers, ray_address)
            stack.callback(self._runner.stop)
            stack.callback(lambda: server.stop(_GRACE_SECONDS).wait())
            # This runs first, so that the calls which wait for a job end with the reason.
            stack.callback(jobs.close, "it is shutting down")
            add_SolverServicer_to_server(Service(jobs, self._ready_workers), server)
            server.start()
            self._stack = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    @property
    def pool(self) -> RayPool:
        """The workers, once they are ready."""
        return self._runner.start_workers()

    def wait_ready(self) -> None:
        """Start the workers if need be, and return when they are warm."""
        self._runner.start_workers()

    def close(self) -> None:
        """Fail the jobs that have not ended, stop the workers, and free the port and folder."""
        self._stack.close()

    def _ready_workers(self) -> int:
        return 0 if self._runner.pool is None else self._runner.pool.workers


def _claim(folder: Path) -> filelock.BaseFileLock:
    """Create and lock the folder. The system frees the lock if the server is killed."""
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        lock = filelock.FileLock(folder / "server.lock", thread_local=False)
        lock.acquire(blocking=False)
    except filelock.Timeout:
        raise ServiceError(
            f"another server is using the state folder {folder}; stop it, or choose another folder"
        ) from None
    except FileExistsError:
        raise InputError(f"the state folder {folder} is a file; choose a folder") from None
    except OSError as error:
        raise InputError(f"cannot use {folder} as the state folder: {error.strerror}") from None
    return lock


def _bind(server: grpc.Server, port: int) -> str:
    try:
        return f"{_HOST}:{server.add_insecure_port(f'{_HOST}:{port}')}"
    except RuntimeError:
        raise ServiceError(
            f"cannot listen on {_HOST}:{port}: the port is in use, or reserved; choose another"
        ) from None
