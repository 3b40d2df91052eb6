"""The calls of proto/sala/v1/solver.proto, over the job table."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.metadata import version

import grpc

from sala.errors import InputError
from sala.v1 import solver_pb2 as pb
from sala.v1.result_pb2 import ResultPart
from sala.v1.solver_pb2_grpc import SolverServicer
from sala.wire.results import write_result
from sala.wire.uploads import read_upload
from sala_coordinator.jobs import JobTable, Refusal

# How long a call may hold its thread after its client has gone.
_PATIENCE_SECONDS = 1.0
# Rounds are sent in batches this far apart, so that watching does not slow a job of quick rounds.
_WATCH_SECONDS = 0.02
# This many rounds are about a tenth of gRPC's largest message.
_ROUNDS_PER_RESPONSE = 5000


class Service(SolverServicer):
    def __init__(self, jobs: JobTable, workers: Callable[[], int]) -> None:
        self._jobs = jobs
        self._workers = workers
        self._version = version("sala-solver")

    def Submit(
        self, request_iterator: Iterator[pb.SubmitRequest], context: grpc.ServicerContext
    ) -> pb.Job:
        with _status_codes(context):
            upload = read_upload(request_iterator)
            if not context.is_active():
                raise Refusal(grpc.StatusCode.CANCELLED, "nobody is left to learn the job's id")
            return self._jobs.add(upload)

    def Get(self, request: pb.GetRequest, context: grpc.ServicerContext) -> pb.Job:
        with _status_codes(context):
            return self._jobs.get(request.id)

    def Watch(
        self, request: pb.WatchRequest, context: grpc.ServicerContext
    ) -> Iterator[pb.WatchResponse]:
        after, state = request.after_round, pb.Job.STATE_UNSPECIFIED
        timeout = 0.0  # The first response, with the job as it is, comes at once.
        with _status_codes(context):
            while context.is_active():
                rounds, job = self._jobs.rounds(request.id, after, _ROUNDS_PER_RESPONSE, timeout)
                if rounds or job.state != state:
                    yield pb.WatchResponse(progress=rounds, job=job)
                if rounds:
                    after = rounds[-1].round
                    self._jobs.wait(request.id, _WATCH_SECONDS)
                if job.HasField("end_time") and after >= job.progress.round:
                    return
                state, timeout = job.state, _PATIENCE_SECONDS

    def Cancel(self, request: pb.CancelRequest, context: grpc.ServicerContext) -> pb.Job:
        with _status_codes(context):
            return self._jobs.cancel(request.id)

    def GetResult(
        self, request: pb.GetResultRequest, context: grpc.ServicerContext
    ) -> Iterator[ResultPart]:
        with _status_codes(context):
            while context.is_active():
                if (result := self._jobs.result(request.id, _PATIENCE_SECONDS)) is not None:
                    yield from write_result(result)
                    return

    def GetServerInfo(
        self, request: pb.GetServerInfoRequest, context: grpc.ServicerContext
    ) -> pb.ServerInfo:
        return pb.ServerInfo(version=self._version, workers=self._workers())


@contextmanager
def _status_codes(context: grpc.ServicerContext) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        refusal = Refusal(grpc.StatusCode.INVALID_ARGUMENT, str(error))
    except MemoryError:
        refusal = Refusal(grpc.StatusCode.RESOURCE_EXHAUSTED, "it has too little memory")
    except Refusal as error:
        refusal = error
    else:
        return
    context.abort(refusal.code, str(refusal))
