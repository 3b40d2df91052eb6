"""Where shards live. A pool runs one method on every shard and returns the replies in order."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from concurrent.futures import ThreadPoolExecutor, wait
from numbers import Integral
from typing import Any, Protocol, Self, runtime_checkable

from sala.errors import InputError, SalaError

# Handing a round to another thread costs about as much as this many budget variables.
_WORK_PER_THREAD = 20_000


class ShardLost(SalaError):
    """A shard's process died. The pool's next `open` gives working shards again."""


class Shards(ABC):
    """The shards of one solve."""

    count: int

    @abstractmethod
    def each(self, method: str, *args: Any) -> list[Any]:
        """Call a method of `Shard` on every shard, in parallel."""

    @abstractmethod
    def one(self, index: int, method: str, *args: Any) -> Any:
        """Call a method of `Shard` on one shard."""

    @abstractmethod
    def close(self) -> None:
        """Free the shards."""


@runtime_checkable
class Pool(Protocol):
    """What `solve` takes as `pool=`."""

    def open(self, work: float) -> Shards:
        """Return empty shards for a problem whose blocks' work sums to `work`."""
        ...


class ThreadPool:
    """The in-process pool: one thread for each shard, over kernels that release the GIL.

    By default it uses as many of the process's cores as the problem can keep busy.
    """

    def __init__(self, workers: int | None = None) -> None:
        if workers is not None and (not isinstance(workers, Integral) or workers < 1):
            raise InputError(f"workers = {workers!r} must be a whole number, at least 1")
        self.workers = workers

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        """Nothing to release: threads last only as long as a solve."""

    def open(self, work: float) -> Shards:
        return _ThreadShards(
            self.workers or max(1, min(usable_cores(), int(work // _WORK_PER_THREAD)))
        )


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class _ThreadShards(Shards):
    def __init__(self, count: int) -> None:
        from sala.shard import Shard

        self.count = count
        self.shards = [Shard() for _ in range(count)]
        self._threads = ThreadPoolExecutor(max(1, count - 1), thread_name_prefix="sala-shard")

    def each(self, method: str, *args: Any) -> list[Any]:
        others = [self._threads.submit(getattr(shard, method), *args) for shard in self.shards[1:]]
        try:
            own = self.one(0, method, *args)
        except Exception:
            wait(others)
            raise
        return [own, *(other.result() for other in others)]

    def one(self, index: int, method: str, *args: Any) -> Any:
        return getattr(self.shards[index], method)(*args)

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        self.shards = []
