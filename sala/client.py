"""Solve problems on a server that `sala serve` runs."""

from __future__ import annotations

import ipaddress
import re
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager, suppress
from typing import Any, Self

import grpc

from sala.errors import InputError, SalaError, ServiceError
from sala.problem import Problem
from sala.result import Progress, Result
from sala.settings import Settings
from sala.v1 import solver_pb2 as pb
from sala.v1.solver_pb2_grpc import SolverStub
from sala.wire.results import read_progress, read_result
from sala.wire.uploads import Upload, write_upload

# Long enough for a server that was started just before the client to open its port.
_CONNECT_SECONDS = 4.0
# Calls that wait for nothing get this long, which allows for a server under heavy load.
_CALL_SECONDS = 30.0
# After Ctrl-C the user wants the prompt back, whether or not the server answers.
_ABANDON_SECONDS = 1.0
_CHANNEL_OPTIONS = (
    # Retry often enough to notice, within `_CONNECT_SECONDS`, a server that has come up.
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 500),
    ("grpc.use_local_subchannel_pool", 1),
    # Waiting for a job has no deadline, so pings must find out that a server has vanished.
    ("grpc.keepalive_time_ms", 20_000),
    ("grpc.keepalive_timeout_ms", 20_000),
    ("grpc.http2.max_pings_without_data", 0),
)
_ADDRESS = re.compile(r"(?P<host>[\w.-]+|\[[0-9A-Fa-f:.]+\]):(?P<port>[0-9]{1,5})", re.ASCII)


class Client:
    """A connection to the server at "host:port", opened on first use. Threads may share it."""

    def __init__(self, address: str) -> None:
        parts = _ADDRESS.fullmatch(address) if isinstance(address, str) else None
        if parts is None or not 0 < int(parts["port"]) < 2**16:
            raise InputError(f"address = {address!r} must be host:port, such as '127.0.0.1:50051'")
        self.address = address
        # A proxy's loopback is not ours, but gRPC would send even that to $http_proxy.
        proxy = ("grpc.enable_http_proxy", int(not _is_this_machine(parts["host"])))
        self._channel = grpc.insecure_channel(f"dns:///{address}", [*_CHANNEL_OPTIONS, proxy])
        self._stub = SolverStub(self._channel)
        self._reached = self._closed = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Client of {self.address}>"

    def close(self) -> None:
        """Close the connection. Submitted jobs go on."""
        self._closed = True
        self._channel.close()

    def solve(
        self,
        problem: Problem,
        *,
        warm_start: Result | None = None,
        callback: Callable[[Progress], object] | None = None,
        **settings: Any,
    ) -> Result:
        """Solve on the server as `sala.solve` would here. Ctrl-C cancels the job.

        `callback` is given each round, and cancels by returning True. The server does not wait
        for it, so the job may by then be some rounds further on, or finished.
        """
        if callback is not None and not callable(callback):
            raise InputError(f"callback must be a function, not {type(callback).__name__}")
        job = self.submit(problem, warm_start=warm_start, **settings)
        try:
            if callback is not None and True in map(callback, job.watch()):
                job.cancel()
            return job.result()
        except BaseException:
            self._abandon(job.id)
            raise

    def submit(self, problem: Problem, *, warm_start: Result | None = None, **settings: Any) -> Job:
        """Send a problem, and return its job as soon as the server has accepted it."""
        if "pool" in settings:
            raise InputError("pool is not for a client: the server solves on its own workers")
        if "callback" in settings:
            raise InputError("submit takes no callback; use job.watch(), or client.solve")
        messages = write_upload(Upload(problem, Settings.of(**settings), warm_start))
        with self._calling() as stub:
            call = stub.Submit.future(messages)
            try:
                return Job(self, call.result().id)
            except KeyboardInterrupt:
                if not call.cancel() and call.exception() is None:
                    self._abandon(call.result().id)
                raise

    def job(self, id: str) -> Job:
        """Return the job with this id, which any client may have submitted."""
        if not isinstance(id, str) or not id.isprintable():
            raise InputError(f"id = {id!r} must be the id of a job")
        with self._calling() as stub:
            return Job(self, stub.Get(pb.GetRequest(id=id), timeout=_CALL_SECONDS).id)

    def _abandon(self, id: str) -> None:
        """Cancel a job that nobody is left to collect, without hiding the reason why."""
        with suppress(grpc.RpcError, ValueError):  # ValueError: the channel is closed.
            self._stub.Cancel(pb.CancelRequest(id=id), timeout=_ABANDON_SECONDS)

    @contextmanager
    def _calling(self) -> Iterator[SolverStub]:
        """Make sure of the server, and turn gRPC's errors into ours."""
        if self._closed:
            raise ServiceError(f"the client of {self.address} is closed")
        if not self._reached:
            self._reach()
        try:
            yield self._stub
        except grpc.RpcError as error:
            if error.code() == grpc.StatusCode.UNAVAILABLE:
                self._reached = False
            raise self._error(error.code().value[0], error.details() or "") from None

    def _reach(self) -> None:
        try:
            request = pb.GetServerInfoRequest()
            self._stub.GetServerInfo(request, timeout=_CONNECT_SECONDS, wait_for_ready=True)
        except grpc.RpcError as error:
            if error.code() != grpc.StatusCode.DEADLINE_EXCEEDED:
                raise self._error(error.code().value[0], error.details() or "") from None
            raise ServiceError(
                f"no server answered at {self.address} within {_CONNECT_SECONDS:g} seconds; "
                "check the address, or start one with `sala serve`"
            ) from None
        self._reached = True

    def _error(self, code: int, message: str) -> SalaError:
        if code == grpc.StatusCode.INVALID_ARGUMENT.value[0]:
            return InputError(message)
        return ServiceError(f"the server at {self.address}: {message}")


class Job:
    """A solve on a server. Get one from `Client.submit` or `Client.job`."""

    def __init__(self, client: Client, id: str) -> None:
        self._client = client
        self.id = id

    def __repr__(self) -> str:
        return f"<Job {self.id} at {self._client.address}>"

    def watch(self) -> Iterator[Progress]:
        """Yield every round from the first, until the job ends. If it failed, raise its error."""
        with self._client._calling() as stub:
            responses = _ending(stub.Watch(pb.WatchRequest(id=self.id)))
            with closing(responses):
                for response in responses:
                    yield from map(read_progress, response.progress)
                    if response.job.HasField("error"):
                        error = response.job.error
                        raise self._client._error(error.code, error.message)

    def result(self) -> Result:
        """Wait for the job to end, and return its result or raise its error."""
        with self._client._calling() as stub:
            parts = _ending(stub.GetResult(pb.GetResultRequest(id=self.id)))
            try:
                with closing(parts):
                    return read_result(parts)
            except InputError as error:
                address = self._client.address
                raise ServiceError(f"the result from {address} is unreadable: {error}") from None

    def cancel(self) -> None:
        """Ask the job to stop after its current round. Its status is then `cancelled`."""
        with self._client._calling() as stub:
            stub.Cancel(pb.CancelRequest(id=self.id), timeout=_CALL_SECONDS)


def _ending(call: Any) -> Generator[Any, None, None]:
    """Yield a call's responses, and free the server's thread if they are not read to the end."""
    try:
        yield from call
    finally:
        call.cancel()


def _is_this_machine(host: str) -> bool:
    try:
        address = ipaddress.ip_address(host.strip("[]"))
    except ValueError:
        return host.lower().rstrip(".").rpartition(".")[2] == "localhost"
    address = getattr(address, "ipv4_mapped", None) or address
    return address.is_loopback or address.is_unspecified
