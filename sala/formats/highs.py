"""Run HiGHS's reader on a model's text, and keep all that it complains of."""

from __future__ import annotations

import re
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import highspy
import numpy as np
import scipy.sparse

from sala.errors import InputError
from sala.formats.program import Program

TINY = 1e-12
"""HiGHS drops a matrix entry of this size or less, and cannot be told to keep it."""

_COMPLAINT = re.compile(r"^(?:WARNING|ERROR): *(.*(?:\n(?: |\d+ +\|).*)*)", re.MULTILINE)
_OPTIONS: dict[str, Any] = {
    "log_to_console": False,
    "small_matrix_value": TINY,
    "large_matrix_value": np.inf,
    "infinite_cost": np.inf,
}


class Reading(NamedTuple):
    """What HiGHS made of a text. `program` is None if it gave up."""

    program: Program | None
    complaints: list[str]
    integers: int = 0
    semicontinuous: int = 0


def read_with_highs(text: str, kind: str) -> Reading:
    """Read a text of kind "mps" or "lp". HiGHS reads only files, and goes by their names."""
    highs = highspy.Highs()  # type: ignore[no-untyped-call]
    try:
        with tempfile.TemporaryDirectory(prefix="sala-") as folder:
            source, log = Path(folder, f"model.{kind}"), Path(folder, "log")
            source.write_bytes(text.encode())
            for option, value in (_OPTIONS | {"log_file": str(log)}).items():
                highs.setOptionValue(option, value)
            status = highs.readModel(str(source))
            highs.setOptionValue("log_file", "")
            complaints = _COMPLAINT.findall(log.read_text("utf-8", "replace"))
    except OSError as error:
        raise InputError(f"cannot make a temporary copy of the model: {error}") from None
    if status != highspy.HighsStatus.kOk and not complaints:
        complaints = ["HiGHS's reader objects to it, and does not say why"]
    if status == highspy.HighsStatus.kError:
        return Reading(None, complaints)
    model = highs.getModel()
    kinds, types = model.lp_.integrality_, highspy.HighsVarType
    semicontinuous = kinds.count(types.kSemiContinuous) + kinds.count(types.kSemiInteger)
    return Reading(_program(model), complaints, kinds.count(types.kInteger), semicontinuous)


def _program(model: Any) -> Program:
    lp, Q = model.lp_, None
    if model.hessian_.dim_:
        lower_half = _columns(model.hessian_, lp.num_col_, lp.num_col_)
        Q = scipy.sparse.csr_array(lower_half + scipy.sparse.tril(lower_half, -1).T)
        Q.eliminate_zeros()
    return Program(
        c=np.array(lp.col_cost_, float),
        Q=Q,
        A=_columns(lp.a_matrix_, lp.num_row_, lp.num_col_).tocsr(),
        row_lower=np.array(lp.row_lower_, float),
        row_upper=np.array(lp.row_upper_, float),
        lower=np.array(lp.col_lower_, float),
        upper=np.array(lp.col_upper_, float),
        maximize=lp.sense_ == highspy.ObjSense.kMaximize,
        offset=lp.offset_,
        row_names=lp.row_names_,
        column_names=lp.col_names_,
    )


def _columns(matrix: Any, rows: int, columns: int) -> Any:
    index, start = np.array(matrix.index_, np.int32), np.array(matrix.start_, np.int32)
    return scipy.sparse.csc_array((np.array(matrix.value_, float), index, start), (rows, columns))
