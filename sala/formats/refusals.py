"""Refuse a file's model if sala cannot solve it, in words that name the cause."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from sala import arrays
from sala.errors import InputError
from sala.formats.highs import Reading
from sala.formats.mps_sections import unsolvable
from sala.formats.program import Program

_NOT_SUPPORTED = re.compile(r"(.*) are not supported by HiGHS")


def solvable(reading: Reading, path: Path, relax_integers: bool) -> Program:
    program = reading.program
    if program is None or reading.complaints:
        raise InputError(_explained(reading.complaints[0], path))
    if not program.c.size:
        raise InputError(f"{path} is not a model: it has no variables")
    if reading.semicontinuous:
        raise InputError(f"{path}: {unsolvable('semi-continuous variables')}")
    if (count := reading.integers) and not relax_integers:
        raise InputError(
            f"{path} has {count} integer variable{'s' * (count > 1)}; pass --relax-integers "
            "(relax_integers=True in Python) to solve its relaxation"
        )
    if not (finite := np.isfinite(program.c)).all():
        name = program.named_columns()[int(np.argmin(finite))]
        raise InputError(f"{path}: the cost of {name!r} is not a finite number")
    return program


def _explained(complaint: str, path: Path) -> str:
    """One line from a complaint of HiGHS, which for an LP file goes on to draw the place."""
    cause = " ".join(complaint.partition("\n")[0].split())
    if found := _NOT_SUPPORTED.fullmatch(cause):
        cause = unsolvable(found[1])
    elif "found end of file" in cause:
        cause += "; the file is cut short"
    elif "at/below tolerance" in cause:
        cause = f"a coefficient is too small to be read; rescale or remove it (HiGHS: {cause})"
    elif "expected a section keyword" in cause:
        cause += "; this is not a model in the LP format of CPLEX and Gurobi"
    elif found := re.search(r"= help: (.*)", complaint):
        cause += f"; {found[1]}"
    line = re.search(r"--> .*:(\d+):\d+", complaint)
    return f"{path}, line {line[1]}: {cause}" if line else f"{path}: {cause}"


def curvature_fault(program: Program) -> str | None:
    if program.Q is None or not np.isfinite(program.Q.data).all():
        return None
    if arrays.is_semidefinite(-program.Q if program.maximize else program.Q):
        return None
    shape = "concave, so maximising it is not convex" if program.maximize else "convex"
    return f"the quadratic objective is not {shape}; sala solves only convex problems"
