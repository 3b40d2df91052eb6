"""Read a model file: tell its format, refuse what sala cannot solve, and find its blocks."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from sala import arrays
from sala.errors import InputError
from sala.formats.assemble import assemble
from sala.formats.dec import read_dec
from sala.formats.detect import detect
from sala.formats.highs import Reading
from sala.formats.lp import read_lp
from sala.formats.mps import read_mps
from sala.formats.mps_sections import unsolvable
from sala.formats.paths import FilePath, checked_path, dec_beside, stem_and_kind
from sala.formats.program import Program
from sala.formats.structure import Structure
from sala.formats.text import read_bytes, words_of
from sala.problem import Problem

_NATIVE = b"\x89sala"
_MPS = re.compile(r"^[ \t]*+ROWS[ \t]*+(?:[$*].*)?$", re.MULTILINE | re.IGNORECASE)
_LP = re.compile(
    r"(?:\s++|\\.*+)*+(?:m(?:in|ax)(?:imi[sz]e|imum)?|s\.?t|subject|such)\b", re.IGNORECASE
)
_NOT_SUPPORTED = re.compile(r"(.*) are not supported by HiGHS")


class Loaded(NamedTuple):
    """A problem, the .dec file that gave its blocks, and how many integers were relaxed."""

    problem: Problem
    dec: Path | None = None
    relaxed: int = 0


def read(
    path: FilePath, *, dec: FilePath | Literal[False] | None = None, relax_integers: bool = False
) -> Problem:
    """Read an MPS, QPS, LP or .sala file, gzipped or not.

    The blocks come from the file `dec`; or else from a .dec file with the model's stem beside it,
    unless `dec` is False; or else they are detected. All but a .sala file give a `Model`, which
    knows the file's names.
    """
    return load(path, dec, relax_integers).problem


def load(file: FilePath, dec: FilePath | Literal[False] | None, relax_integers: bool) -> Loaded:
    path = checked_path("path", file)
    named = None if dec is None or dec is False else checked_path("dec", dec)
    if not isinstance(relax_integers, bool | np.bool_):
        raise InputError(f"relax_integers = {relax_integers!r} must be True or False")
    data = read_bytes(path)
    if data.startswith(_NATIVE) or stem_and_kind(path)[1] == ".sala":
        from sala.formats.native import read_native

        if named is not None:
            raise InputError(f"{path} states its own blocks, and takes no .dec file")
        return Loaded(read_native(data, path))
    reading = _read_text(words_of(data, path), path)
    program = _solvable(reading, path, relax_integers)
    used = dec_beside(path) if dec is None else named
    structure = detect(program) if used is None else _stated(used, program, dec is None)
    try:
        return Loaded(assemble(program, structure), used, reading.integers)
    except InputError as error:
        raise InputError(f"{path}: {_curvature_fault(program) or error}") from None


def _read_text(text: str, path: Path) -> Reading:
    """The contents tell the format. The name only chooses the message for what is neither."""
    if not (is_lp := _LP.match(text)) and _MPS.search(text):
        return read_mps(text, path)
    if is_lp or stem_and_kind(path)[1] == ".lp":
        return read_lp(text, path)
    raise InputError(
        f"{path} is not a model, or is cut short: it has no ROWS section as an MPS file has, "
        "and does not begin with Minimize or Maximize as an LP file does"
    )


def _solvable(reading: Reading, path: Path, relax_integers: bool) -> Program:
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


def _stated(dec: Path, program: Program, found_beside: bool) -> Structure:
    try:
        return read_dec(words_of(read_bytes(dec), dec), dec, program)
    except InputError as error:
        if not found_beside:
            raise
        raise InputError(
            f"{error} (this file lies beside the model; to ignore it, pass --no-dec, "
            "or dec=False in Python)"
        ) from None


def _curvature_fault(program: Program) -> str | None:
    if program.Q is None or not np.isfinite(program.Q.data).all():
        return None
    if arrays.is_semidefinite(-program.Q if program.maximize else program.Q):
        return None
    shape = "concave, so maximising it is not convex" if program.maximize else "convex"
    return f"the quadratic objective is not {shape}; sala solves only convex problems"
