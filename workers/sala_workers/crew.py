"""The actors of a pool. Only this file knows that they die."""

from __future__ import annotations

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import ray
from ray.exceptions import RayError, RayTaskError

from sala.errors import SalaError
from sala.pool import ShardLost
from sala_workers.actor import ShardActor

# Long enough for an autoscaler to bring up a node.
_PLACEMENT_SECONDS = 120.0

Actor = Any  # Ray makes up a handle's methods at run time.


class Crew:
    """A fixed number of warm actors, for use from any thread."""

    def __init__(self, size: int, cpus_each: int) -> None:
        self._size = size
        # Task events would cost every round a report to Ray's control store.
        self._actor_class: Any = ray.remote(ShardActor).options(
            num_cpus=cpus_each, scheduling_strategy="SPREAD", enable_task_events=False
        )
        self._actors: dict[int, Actor] = {}
        self._hiring = threading.Lock()
        self._state = threading.Condition()
        self._calls = 0
        self._stopped = False

    def start(self) -> None:
        with self._using_ray():
            self._hire(range(self._size))

    def open(self, key: int) -> list[Actor]:
        """Give every actor an empty shard, replacing the dead ones, and return them in order."""
        with self._using_ray(), self._hiring:
            replies = {index: actor.open.remote(key) for index, actor in self._actors.items()}
            dead = [i for i in range(self._size) if i not in replies or _failed(replies[i])]
            self._hire(dead)
            for index in dead:
                _get(index, self._actors[index].open.remote(key))
            return [self._actors[index] for index in range(self._size)]

    def call(self, actors: dict[int, Actor], key: int, call: bytes) -> list[bytes]:
        with self._using_ray():
            replies = {index: actor.call.remote(key, call) for index, actor in actors.items()}
            try:
                return ray.get(list(replies.values()))
            except RayError:
                return [_get(index, reply) for index, reply in replies.items()]

    def close(self, key: int) -> None:
        """Free a solve's shards. It does not wait, since an interrupted round may still run."""
        with suppress(SalaError), self._using_ray():
            for actor in list(self._actors.values()):
                actor.close.remote(key)

    def stop(self) -> None:
        """End the actors, and return once no thread is inside Ray on their account."""
        with self._state:
            self._stopped = True
            self._dismiss(list(self._actors))
            self._state.wait_for(lambda: self._calls == 0)

    @contextmanager
    def _using_ray(self) -> Iterator[None]:
        # A call made after Ray has shut down would quietly start a new Ray, with its defaults.
        with self._state:
            self._check_running()
            self._calls += 1
        try:
            yield
        except ShardLost:
            self._check_running()
            raise
        finally:
            with self._state:
                self._calls -= 1
                self._state.notify_all()

    def _check_running(self) -> None:
        if self._stopped or not ray.is_initialized():
            raise SalaError("this RayPool is closed, or its Ray was shut down")

    def _hire(self, places: Sequence[int]) -> None:
        if not places:
            return
        with self._state:
            self._check_running()
            self._dismiss(places)
            hired = {index: self._actor_class.remote(index) for index in places}
            self._actors.update(hired)
        try:
            self._wait_until_warm(hired)
        except BaseException:
            self._dismiss(places)
            raise

    def _wait_until_warm(self, hired: dict[int, Actor]) -> None:
        placed = [actor.placed.remote() for actor in hired.values()]
        warm = {index: actor.warm_up.remote() for index, actor in hired.items()}
        _, waiting = ray.wait(placed, num_returns=len(placed), timeout=_PLACEMENT_SECONDS)
        if waiting:
            raise SalaError(
                f"Ray found no free CPU for {len(waiting)} of {self._size} workers in "
                f"{_PLACEMENT_SECONDS:g} s (the cluster has "
                f"{ray.cluster_resources().get('CPU', 0):g} CPUs); ask for fewer or add nodes"
            )
        for index, reply in warm.items():
            _get(index, reply)

    def _dismiss(self, places: Sequence[int]) -> None:
        with self._state:
            for index in places:
                actor = self._actors.pop(index, None)
                if actor is not None and ray.is_initialized():
                    ray.kill(actor)


def _get(index: int, reply: Any) -> Any:
    try:
        return ray.get(reply)
    except RayTaskError as error:
        raise SalaError(f"the actor of shard {index} failed: {error.cause!r}") from error
    except RayError as error:
        raise ShardLost(f"shard {index} was lost with its actor: {error}") from error


def _failed(reply: Any) -> bool:
    try:
        ray.get(reply)
    except RayError:
        return True
    return False
