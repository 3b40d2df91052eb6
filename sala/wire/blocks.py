"""The wire form of each kind of block."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sala import arrays
from sala.blocks.base import Block, Piece
from sala.blocks.budget import BudgetBlocks
from sala.blocks.composite import CompositeBlock
from sala.blocks.quadratic import QuadraticBlock
from sala.blocks.scenarios import Scenarios
from sala.errors import InputError
from sala.v1 import problem_pb2 as pb
from sala.wire import composite
from sala.wire.packing import Packer, Unpacker
from sala.wire.scenarios import declared_width, read_scenarios, scenario_cuts, write_scenarios
from sala.wire.streams import cuts

_MATRICES = ("G", "Q", "A")
_BOUNDS = ("row_lower", "row_upper", "lower", "upper")
# What each array of a BudgetBlocks message means when it is left out.
_BUDGET_DEFAULTS = {
    "q": 0.0,
    "lower": 0.0,
    "upper": np.inf,
    "total_lower": -np.inf,
    "total_upper": np.inf,
}
_BUDGET_ARRAYS = ("c", *_BUDGET_DEFAULTS, "rows")


def check_can_travel(entry: int, block: Block) -> None:
    if not isinstance(block, QuadraticBlock | BudgetBlocks | Scenarios | CompositeBlock):
        raise InputError(
            f"block {entry}: a {type(block).__name__} cannot be sent to a server: it is defined by "
            "Python code, and a server takes only data and never runs a client's code; "
            "solve it with sala.solve, on a RayPool if it needs a cluster"
        )
    if isinstance(block, CompositeBlock):
        composite.check_can_travel(entry, block)


def cut(entry: int, block: Block) -> Iterator[Piece]:
    """Cut a checked entry into pieces whose data, and whose x, are of bounded size."""
    if isinstance(block, BudgetBlocks):
        own = sum(array[:1].nbytes for array in _compact(block).values() if len(array) > 1)
        runs = cuts(block.count, max(own, block.c[:1].nbytes))
    else:
        runs = scenario_cuts(block) if isinstance(block, Scenarios) else iter([(0, 1)])
    return (Piece(entry, start, block.take(start, stop)) for start, stop in runs)


def declared(message: pb.Piece) -> tuple[int, int]:
    """The blocks that a piece claims, and the numbers in each that its bytes need not bear out."""
    if message.HasField("budget"):
        return message.budget.count, max(1, message.budget.slots)
    if message.HasField("scenarios"):
        return message.scenarios.count, declared_width(message.scenarios)
    return 1, composite.declared_numbers(message.composite)


def write_piece(packer: Packer, message: pb.Piece, piece: Piece) -> None:
    message.entry, message.start, block = piece
    if isinstance(block, BudgetBlocks):
        message.budget.count, message.budget.slots = block.c.shape
        for name, array in _compact(block).items():
            packer.array(getattr(message.budget, name), array)
        return
    if isinstance(block, Scenarios):
        write_scenarios(packer, message.scenarios, block)
        return
    if isinstance(block, CompositeBlock):
        composite.write(packer, message.composite, block)
        return
    assert isinstance(block, QuadraticBlock)
    quadratic = message.quadratic
    packer.array(quadratic.c, block.c)
    for name in _MATRICES:
        matrix = getattr(block, name)
        if matrix is not None and (name != "A" or matrix.shape[0]):
            packer.matrix(getattr(quadratic, name), matrix)
    for name in _BOUNDS:
        if np.isfinite(bound := getattr(block, name)).any():
            packer.array(getattr(quadratic, name), bound)
    if block.links is not None:
        packer.array(quadratic.links, block.links)


def read_block(unpacker: Unpacker, message: pb.Piece) -> Block:
    """Return the block of a piece, unchecked. The caller has limited its declared size."""
    kind = message.WhichOneof("block")
    if kind == "budget":
        return _read_budget(unpacker, message.budget)
    if kind == "scenarios":
        return read_scenarios(unpacker, message.scenarios)
    if kind == "composite":
        return composite.read(unpacker, message.composite)
    if kind != "quadratic":
        raise InputError("the piece has no block, or one of a kind that this version lacks")
    quadratic = message.quadratic
    given = {field.name: value for field, value in quadratic.ListFields()}
    data: dict[str, Any] = {"c": unpacker.vector("c", quadratic.c), "G": None}
    data |= {name: unpacker.matrix(name, given[name]) for name in _MATRICES if name in given}
    data |= {name: unpacker.floats(name, given[name]) for name in _BOUNDS if name in given}
    if "links" in given:
        data["links"] = unpacker.array("links", given["links"])
    return QuadraticBlock(**data)


def _compact(block: BudgetBlocks) -> dict[str, NDArray[Any]]:
    values = {name: getattr(block, name) for name in _BUDGET_ARRAYS}
    return {name: arrays.compact(value) for name, value in values.items() if value is not None}


def _read_budget(unpacker: Unpacker, message: pb.BudgetBlocks) -> BudgetBlocks:
    given = {field.name for field, _ in message.ListFields()} | {"c"}
    data = {name: np.array(value) for name, value in _BUDGET_DEFAULTS.items()}
    data |= {n: unpacker.array(n, getattr(message, n)) for n in _BUDGET_ARRAYS if n in given}
    shape = (message.count, message.slots)
    return BudgetBlocks(
        **{
            name: arrays.spread(name, array, shape[:1] if name.startswith("total") else shape)
            for name, array in data.items()
        }
    )
