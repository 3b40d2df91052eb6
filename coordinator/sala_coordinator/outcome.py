"""How a command ends a solve: what it prints, what it saves, and its exit status."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sala.errors import InputError
from sala_coordinator.terminal import print_json, printable, say

if TYPE_CHECKING:
    from sala.result import Result


def exit_status(status: str | None) -> int:
    return 0 if status == "optimal" else 1


def print_result(result: Result, as_json: bool, **leading: Any) -> None:
    """Print the result without its arrays, after any fields of the caller's."""
    fields = leading | {
        "status": result.status.value,
        "objective": result.objective,
        "method": result.method,
        # An entry that holds many blocks has a row for each.
        "blocks": sum(len(x) if x.ndim == 2 else 1 for x in result.x),
        "coupling_rows": len(result.prices),
        "rounds": result.rounds,
        "seconds": result.timings.get("total", 0.0),
        "primal_residual": result.primal_residual,
        "dual_residual": result.dual_residual,
        "gap": result.gap,
        "message": result.message,
    }
    print_fields(fields, as_json)


def print_fields(fields: dict[str, Any], as_json: bool) -> None:
    """Print one JSON object, or a line for each field that has a value."""
    if as_json:
        print_json(fields)
        return
    width = max(map(len, fields))
    for key, value in fields.items():
        if isinstance(value, float):
            value = format(value, ".10g" if key == "objective" else ".3g")
        if value not in (None, ""):
            say(f"{key.replace('_', ' '):{width}}  {printable(str(value))}")


def check_output(path: Path) -> None:
    """Refuse a file that cannot be written now, and not after a long wait for its contents."""
    with _draft(path):
        pass


def save_arrays(result: Result, path: Path) -> None:
    """Write a .npz file, which replaces any file of that name only once it is whole."""
    import numpy as np

    arrays: dict[str, Any] = {"prices": result.prices, "activity": result.activity}
    per_entry = {
        "x": result.x,
        "row_multipliers": result.row_multipliers,
        "bound_multipliers": result.bound_multipliers,
    }
    if (certificate := result.certificate) is not None:
        per_entry["certificate_ray"] = certificate.ray or []
        if certificate.prices is not None:
            arrays["certificate_prices"] = certificate.prices
    for name, entries in per_entry.items():
        arrays |= {f"{name}_{entry}": array for entry, array in enumerate(entries)}
    with _draft(path) as (draft, target):
        np.savez(draft, **arrays)
        draft.replace(target)


@contextmanager
def _draft(path: Path) -> Iterator[tuple[Path, Path]]:
    """Yield a temporary name beside the file, and the file's real name."""
    try:
        target = Path(os.path.realpath(os.path.expanduser(path)))
        if target.exists() and not target.is_file():
            raise InputError(f"cannot write {path}: it is a folder or a device; name a file")
        with tempfile.TemporaryDirectory(dir=target.parent, prefix=".sala-") as folder:
            yield Path(folder, "result.npz"), target
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
