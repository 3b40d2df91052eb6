"""A real `sala serve` process that can be killed and started again, and a Ray that outlives it."""

from __future__ import annotations

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple, Self

import psutil

SALA = Path(sys.executable).with_name("sala")
# Only a hang lasts this long.
_PATIENCE = 120
# Before its first job an actor has the title that Ray gave it.
_ACTOR_TITLES = ("ray::sala shard", "ray::ShardActor")


class Cluster(NamedTuple):
    address: str
    environment: dict[str, str]
    root: psutil.Process


@contextmanager
def lasting_ray(cpus: int) -> Iterator[Cluster]:
    from sala_workers.embedded import EmbeddedRay

    before = set(psutil.Process().children())
    ray = EmbeddedRay(cpus)
    try:
        (root,) = set(psutil.Process().children()) - before
        # A process that joins must stay on loopback too.
        environment = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
        if ray.token_path is not None:
            environment |= {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN_PATH": str(ray.token_path)}
        yield Cluster(ray.address, environment, root)
    finally:
        ray.stop()


class Coordinator:
    """It keeps its address across restarts. Without a `cluster` it starts a Ray of its own."""

    process: psutil.Popen

    def __init__(
        self,
        state_dir: str | Path,
        *flags: str,
        cluster: Cluster | None = None,
        quiet: bool = False,
    ) -> None:
        self.state_dir, self._cluster, self._quiet = Path(state_dir), cluster, quiet
        self._flags = [*flags, *(["--ray-address", cluster.address] if cluster else [])]
        self.address = "127.0.0.1:0"
        self._launch()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        with suppress(psutil.NoSuchProcess):
            self.process.terminate()
        self._reap()

    def start(self) -> None:
        """Once the last process has exited, start another, and return when its port is open."""
        self._reap()
        self._launch()

    def wait_ready(self) -> None:
        if not any(line.startswith("Ready") for line in self.process.stdout):
            raise RuntimeError("sala serve exited before its workers were ready")

    def actors(self) -> list[psutil.Process]:
        found = []
        for process in (self._cluster.root if self._cluster else self.process).children(True):
            with suppress(psutil.Error):
                if " ".join(process.cmdline()).startswith(_ACTOR_TITLES):
                    found.append(process)
        return sorted(found, key=lambda process: process.pid)

    def _launch(self) -> None:
        port = self.address.rpartition(":")[2]
        self.process = psutil.Popen(
            [SALA, "serve", "--port", port, "--state-dir", self.state_dir, *self._flags],
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL if self._quiet else None,
            text=True,
            env={**os.environ, **(self._cluster.environment if self._cluster else {})},
        )
        line = self.process.stdout.readline()
        if not line.startswith("Listening"):
            raise RuntimeError(f"sala serve exited with status {self.process.wait(_PATIENCE)}")
        self.address = line.split()[-1]

    def _reap(self) -> None:
        try:
            self.process.wait(_PATIENCE)
        except psutil.TimeoutExpired:
            self.process.kill()
            raise
        finally:
            self.process.stdout.close()
