"""Run the shards of a solve on Ray actors."""

from sala_workers.pool import RayPool

__all__ = ["RayPool"]
