"""The job table: the one place that knows where jobs, their inputs and their results are kept."""

from __future__ import annotations

import secrets
import threading
from bisect import bisect_right
from collections import deque
from dataclasses import dataclass, field

from grpc import StatusCode

from sala.errors import SalaError
from sala.result import Progress, Result
from sala.v1 import result_pb2
from sala.v1.solver_pb2 import Job
from sala.wire.results import blank_result, write_progress, write_status
from sala.wire.uploads import Upload, physical_memory

# Results are held in memory, so the oldest make way past this many, or this share of the memory.
_KEPT_JOBS = 1000
_KEPT_SHARE = 0.25
# The text of a failed call travels in a header, percent-encoded, and gRPC allows those 8 KiB.
_MESSAGE_BYTES = 2000


class Refusal(SalaError):
    """Why a call or a job fails, with the gRPC code that says so."""

    def __init__(self, code: StatusCode, message: str) -> None:
        super().__init__(message.encode(errors="replace")[:_MESSAGE_BYTES].decode(errors="ignore"))
        self.code = code


@dataclass
class _Record:
    job: Job
    upload: Upload | None
    changed: threading.Condition
    ended: threading.Event = field(default_factory=threading.Event)
    history: list[Progress] = field(default_factory=list)
    cancelled: bool = False
    outcome: Result | Refusal | None = None


class JobTable:
    """Jobs in memory, queued in order of arrival. Any thread may call any method."""

    def __init__(self, kept_jobs: int = _KEPT_JOBS, kept_bytes: float | None = None) -> None:
        self._kept_jobs = kept_jobs
        self._kept_bytes = _KEPT_SHARE * physical_memory() if kept_bytes is None else kept_bytes
        self._lock = threading.RLock()
        self._arrival = threading.Condition(self._lock)
        self._records: dict[str, _Record] = {}
        self._queue: deque[str] = deque()
        self._ended: deque[tuple[str, int]] = deque()
        self._ended_bytes = 0
        self._closed: str | None = None

    def add(self, upload: Upload) -> Job:
        job = Job(id=secrets.token_hex(8), state=Job.STATE_QUEUED)
        job.create_time.GetCurrentTime()
        with self._lock:
            if self._closed is not None:
                raise Refusal(StatusCode.UNAVAILABLE, self._closed)
            self._records[job.id] = _Record(job, upload, threading.Condition(self._lock))
            self._queue.append(job.id)
            self._arrival.notify()
            return self.get(job.id)

    def get(self, id: str) -> Job:
        with self._lock:
            record, job = self._find(id), Job()
            job.CopyFrom(record.job)
            if record.history:
                job.progress.CopyFrom(write_progress(record.history[-1]))
            return job

    def cancel(self, id: str) -> Job:
        with self._lock:
            record = self._find(id)
            record.cancelled = True
            if record.job.state == Job.STATE_QUEUED:
                self.end(id, blank_result(message="cancelled before any round: there is no x"))
            return self.get(id)

    def rounds(
        self, id: str, after: int, most: int, timeout: float
    ) -> tuple[list[result_pb2.Progress], Job]:
        """Wait for rounds later than `after`, or for the job's end. Return at most `most`."""
        with self._lock:
            record = self._find(id)
            start = bisect_right(record.history, after, key=lambda progress: progress.round)
            if start == len(record.history) and not record.ended.is_set():
                record.changed.wait(timeout)
            rounds, job = record.history[start : start + most], self.get(id)
        return [write_progress(progress) for progress in rounds if progress.round > after], job

    def result(self, id: str, timeout: float) -> Result | None:
        """Return the result, or None if there is none in time. Raise the error of a failed job."""
        outcome = self._wait(id, timeout).outcome
        if isinstance(outcome, Refusal):
            # A new exception, or every call would add its frames to the stored one.
            raise Refusal(outcome.code, str(outcome))
        return outcome

    def wait(self, id: str, timeout: float) -> None:
        """Return when the job has ended, or after `timeout`."""
        self._wait(id, timeout)

    def wait_for_queue(self) -> bool:
        """Return True once a job is queued, or False once the table is closed."""
        with self._lock:
            self._arrival.wait_for(lambda: self._queue or self._closed is not None)
            return bool(self._queue)

    def start_next(self) -> tuple[str, Upload] | None:
        """Wait for a queued job, and hand over its input. Return None once the table is closed."""
        with self._lock:
            if not self.wait_for_queue():
                return None
            record = self._records[self._queue.popleft()]
            upload, record.upload = record.upload, None
            assert upload is not None
            record.job.state = Job.STATE_RUNNING
            record.job.start_time.GetCurrentTime()
            record.changed.notify_all()
            return record.job.id, upload

    def report(self, id: str, progress: Progress) -> bool:
        """Note a round of a running job, and return whether the job is to stop."""
        with self._lock:
            if self._closed is not None:
                return True
            record = self._records[id]
            record.history.append(progress)
            record.changed.notify_all()
            return record.cancelled

    def end(self, id: str, outcome: Result | Refusal) -> None:
        """Give a job its outcome, unless it has one."""
        with self._lock:
            record = self._records.get(id)
            if record is None or record.ended.is_set():
                return
            job = record.job
            if job.state == Job.STATE_QUEUED:
                self._queue.remove(id)
            if isinstance(outcome, Refusal):
                job.state = Job.STATE_FAILED
                job.error.code, job.error.message = outcome.code.value[0], str(outcome)
            else:
                job.state, job.status = Job.STATE_FINISHED, write_status(outcome.status)
            job.end_time.GetCurrentTime()
            record.upload, record.outcome = None, outcome
            record.ended.set()
            record.changed.notify_all()
            self._keep(id, 0 if isinstance(outcome, Refusal) else _size(outcome))

    def close(self, reason: str) -> None:
        """Take no more jobs, and fail those that have not ended."""
        with self._lock:
            self._closed = self._closed or reason
            for id in list(self._records):
                self.end(id, Refusal(StatusCode.UNAVAILABLE, reason))
            self._arrival.notify_all()

    def _find(self, id: str) -> _Record:
        if id not in self._records:
            raise Refusal(StatusCode.NOT_FOUND, f"there is no job {id!r}")
        return self._records[id]

    def _wait(self, id: str, timeout: float) -> _Record:
        with self._lock:
            record = self._find(id)
        record.ended.wait(timeout)
        return record

    def _keep(self, id: str, size: int) -> None:
        self._ended.append((id, size))
        self._ended_bytes += size
        while len(self._ended) > 1 and (
            len(self._ended) > self._kept_jobs or self._ended_bytes > self._kept_bytes
        ):
            oldest, freed = self._ended.popleft()
            del self._records[oldest]
            self._ended_bytes -= freed


def _size(result: Result) -> int:
    return sum(a.nbytes for a in (*result.x, *result.row_multipliers, *result.bound_multipliers))
