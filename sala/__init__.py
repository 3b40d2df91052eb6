"""Solve large convex problems made of many blocks tied by a few constraints."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sala import report
    from sala.blocks.budget import BudgetBlocks
    from sala.blocks.composite import CompositeBlock
    from sala.blocks.prox import ProxBlock
    from sala.blocks.quadratic import QuadraticBlock
    from sala.blocks.scenarios import ScenarioBlocks
    from sala.checking import Check, check
    from sala.client import Client, Job, JobInfo
    from sala.consensus import ConsensusProblem
    from sala.errors import BlockError, InputError, SalaError, ServiceError
    from sala.formats.assemble import decompose
    from sala.formats.reading import read
    from sala.formats.results import read_result
    from sala.formats.writing import write
    from sala.overview import Overview
    from sala.pool import ShardLost, ThreadPool
    from sala.problem import Problem
    from sala.result import Certificate, Progress, Result, Status
    from sala.solving import solve

__all__ = [
    "BlockError",
    "BudgetBlocks",
    "Certificate",
    "Check",
    "Client",
    "CompositeBlock",
    "ConsensusProblem",
    "InputError",
    "Job",
    "JobInfo",
    "Overview",
    "Problem",
    "Progress",
    "ProxBlock",
    "QuadraticBlock",
    "Result",
    "SalaError",
    "ScenarioBlocks",
    "ServiceError",
    "ShardLost",
    "Status",
    "ThreadPool",
    "check",
    "decompose",
    "read",
    "read_result",
    "report",
    "solve",
    "write",
]

# Names are imported on first use, so that `import sala` loads neither gRPC nor Numba.
_HOMES = {
    "blocks.budget": ("BudgetBlocks",),
    "blocks.composite": ("CompositeBlock",),
    "blocks.prox": ("ProxBlock",),
    "blocks.quadratic": ("QuadraticBlock",),
    "blocks.scenarios": ("ScenarioBlocks",),
    "checking": ("Check", "check"),
    "client": ("Client", "Job", "JobInfo"),
    "consensus": ("ConsensusProblem",),
    "errors": ("BlockError", "InputError", "SalaError", "ServiceError"),
    "formats.assemble": ("decompose",),
    "formats.reading": ("read",),
    "formats.results": ("read_result",),
    "formats.writing": ("write",),
    "overview": ("Overview",),
    "pool": ("ShardLost", "ThreadPool"),
    "problem": ("Problem",),
    "result": ("Certificate", "Progress", "Result", "Status"),
    "solving": ("solve",),
}


def __getattr__(name: str) -> Any:
    if name == "report":
        return import_module("sala.report")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"sala.{home}"), name)
    raise AttributeError(f"module 'sala' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
