"""The workers, and the thread that solves the queued jobs on them, one at a time."""

from __future__ import annotations

import logging
import threading
from dataclasses import fields
from functools import partial
from typing import TYPE_CHECKING

from grpc import StatusCode

import sala
from sala.errors import InputError, SalaError, ServiceError
from sala.result import Result
from sala.wire.uploads import Upload
from sala_coordinator.jobs import JobTable, Refusal

if TYPE_CHECKING:
    from sala_workers import RayPool

_log = logging.getLogger(__name__)


class Runner:
    def __init__(self, jobs: JobTable, workers: int | None, ray_address: str | None) -> None:
        self._jobs, self._workers, self._ray_address = jobs, workers, ray_address
        self._starting = threading.Lock()
        self._failure: str | None = None
        self.pool: RayPool | None = None
        self._thread = threading.Thread(target=self._run, name="sala-runner", daemon=True)
        self._thread.start()

    def start_workers(self) -> RayPool:
        """Return the warm pool. The first caller starts it, so that Ctrl-C can interrupt that."""
        with self._starting:
            if self._failure is not None:
                raise ServiceError(f"the server has no workers: {self._failure}")
            if self.pool is None:
                try:
                    self.pool = _warm_pool(self._workers, self._ray_address)
                except BaseException as error:
                    self._failure = str(error) or type(error).__name__
                    self._jobs.close(f"its workers did not start: {self._failure}")
                    raise
            return self.pool

    def stop(self) -> None:
        """Call after closing the table. Closing the pool ends a round, however long it is."""
        with self._starting:
            self._failure = "it is closed"
        if self.pool is not None:
            self.pool.close()
        self._thread.join()

    def _run(self) -> None:
        if not self._jobs.wait_for_queue():
            return
        try:
            self.start_workers()
        except Exception:
            return  # The waiting jobs have failed, with the reason.
        while self._run_next():
            pass

    def _run_next(self) -> bool:
        """Run one job. Its data go out of scope with this call, before the wait for the next."""
        job = self._jobs.start_next()
        if job is not None:
            self._jobs.end(job[0], self._outcome(*job))
        return job is not None

    def _outcome(self, id: str, upload: Upload) -> Result | Refusal:
        settings = {f.name: getattr(upload.settings, f.name) for f in fields(upload.settings)}
        try:
            return sala.solve(
                upload.problem,
                warm_start=upload.warm_start,
                pool=self.pool,
                callback=partial(self._jobs.report, id),
                **settings,
            )
        except InputError as error:
            return Refusal(StatusCode.INVALID_ARGUMENT, str(error))
        except SalaError as error:
            return Refusal(StatusCode.INTERNAL, f"job {id} failed: {error}")
        except MemoryError as error:
            return Refusal(StatusCode.RESOURCE_EXHAUSTED, f"job {id} ran out of memory: {error}")
        except Exception as error:
            _log.exception("job %s failed", id)
            return Refusal(StatusCode.INTERNAL, f"job {id} failed: {error!r}")


def _warm_pool(workers: int | None, address: str | None) -> RayPool:
    # Imported here, as that takes seconds, during which the port already answers.
    from sala_workers import RayPool

    # Sharing out blocks needs a compiled kernel in this process too; spare the first job its load.
    sala.BudgetBlocks(c=0, upper=1, total_lower=0, total_upper=1).checked(False).work()
    return RayPool(workers=workers, address=address)
