"""The thread that starts the workers, and then solves the queued jobs on them, one at a time."""

from __future__ import annotations

import logging
import threading
from dataclasses import fields
from functools import partial
from typing import TYPE_CHECKING

from grpc import StatusCode

from sala.errors import InputError, SalaError, ServiceError
from sala.result import Result
from sala.wire.uploads import Upload
from sala_coordinator.jobs import JobTable, Refusal

if TYPE_CHECKING:
    from sala_workers import RayPool

_log = logging.getLogger(__name__)


class Runner:
    def __init__(self, jobs: JobTable, workers: int | None, ray_address: str | None) -> None:
        self._jobs = jobs
        self._failure: Exception | None = None
        self._settled = threading.Event()
        self.pool: RayPool | None = None
        self._thread = threading.Thread(
            target=self._run, args=(workers, ray_address), name="sala-runner", daemon=True
        )
        self._thread.start()

    def wait_ready(self) -> RayPool:
        self._settled.wait()
        if isinstance(self._failure, SalaError):
            raise self._failure
        if self.pool is None:
            raise ServiceError(f"the workers did not start: {self._failure!r}") from self._failure
        return self.pool

    def stop(self) -> None:
        """Call after closing the table. Closing the pool ends a round, however long it is."""
        self._settled.wait()
        if self.pool is not None:
            self.pool.close()
        self._thread.join()

    def _run(self, workers: int | None, ray_address: str | None) -> None:
        try:
            # These imports take seconds, during which the port already answers.
            from sala_workers import RayPool

            from sala.driver import solve

            self._solve = solve
            self.pool = RayPool(workers=workers, address=ray_address)
        except Exception as error:
            self._failure = error
            self._jobs.close(f"its workers did not start: {error}")
        finally:
            self._settled.set()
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
            return self._solve(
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
