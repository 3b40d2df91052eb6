"""Progress, results and warm starts on the wire: a summary, then the solution piece by piece."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import fields
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from sala import arrays
from sala.arrays import Floats
from sala.errors import InputError
from sala.overview import Overview
from sala.result import Certificate, Progress, Result, Status
from sala.v1 import result_pb2 as pb
from sala.wire.overview import read_overview, write_overview
from sala.wire.streams import Coverage, Reader, Writer, cuts

_PROGRESS = tuple(field.name for field in fields(Progress))
_SCALARS = ("message", "objective", "rounds", "method", "primal_residual", "dual_residual", "gap")
_START = ("x", "row_multipliers")
_POINT = (*_START, "bound_multipliers")
_STATUSES = {status: getattr(pb, f"STATUS_{status.upper()}") for status in Status}


class Solution(NamedTuple):
    """The arrays, by name, of the part of entry `entry` that begins at its block `start`."""

    entry: int
    start: int
    arrays: dict[str, Floats]


def write_progress(progress: Progress) -> pb.Progress:
    return pb.Progress(**{name: getattr(progress, name) for name in _PROGRESS})


def read_progress(message: pb.Progress) -> Progress:
    return Progress(**{name: getattr(message, name) for name in _PROGRESS})


def write_status(status: Status) -> pb.Status.ValueType:
    return pb.Status.ValueType(_STATUSES[status])


def read_status(number: int) -> Status | None:
    return next((status for status, value in _STATUSES.items() if value == number), None)


def blank_result(**known: Any) -> Result:
    """A result that claims nothing, with no point unless one is given."""
    nothing: dict[str, Any] = {name: [] for name in (*_POINT, "history")}
    nothing |= dict.fromkeys(("objective", "primal_residual", "dual_residual", "gap"), math.nan)
    nothing |= {"prices": np.zeros(0), "activity": np.zeros(0), "timings": {}}
    return Result(status=Status.cancelled, rounds=0, method="", **nothing | known)


def write_result(result: Result) -> Iterator[pb.ResultPart]:
    lists = {name: getattr(result, name) for name in _POINT}
    if result.certificate is not None and result.certificate.ray is not None:
        lists["ray"] = result.certificate.ray
    return write_parts(result, map(_count, result.x), _cut(lists), "ray" in lists)


def write_parts(
    result: Result, counts: Iterable[int], solutions: Iterable[Solution], has_ray: bool = False
) -> Iterator[pb.ResultPart]:
    """Write a result whose blocks' arrays are not in it, but come from `solutions`."""
    writer = Writer(pb.ResultPart)
    first = pb.ResultPart(
        summary=pb.Summary(
            status=write_status(result.status),
            timings=result.timings,
            **{name: getattr(result, name) for name in _SCALARS},
        )
    )
    writer.array(first.summary.prices, result.prices)
    writer.array(first.summary.activity, result.activity)
    if result.first_stage is not None:
        values = np.array(list(result.first_stage.values()), np.float64)
        writer.array(first.summary.first_stage.values, values)
    if result.scenario_costs is not None:
        writer.array(first.summary.scenario_costs, result.scenario_costs)
    if (proof := result.certificate) is not None:
        first.summary.certificate.CopyFrom(
            pb.Certificate(has_ray=has_ray, block=proof.block, member=proof.member)
        )
        if proof.prices is not None:
            writer.array(first.summary.certificate.prices, proof.prices)
    if result.overview is not None:
        write_overview(writer, first.summary.overview, result.overview)

    def add_round(part: pb.ResultPart, progress: Progress) -> int:
        part.summary.history.append(message := write_progress(progress))
        return message.ByteSize()

    def add_solution(part: pb.ResultPart, solution: Solution) -> int:
        message = part.solutions.solutions.add(entry=solution.entry, start=solution.start)
        for name, array in solution.arrays.items():
            writer.array(getattr(message, name), array)
        return message.ByteSize()

    # The counts go before the prices, so that no stream that is cut short looks complete.
    yield from writer.send_numbers(counts, lambda part: part.summary.counts)
    yield from writer.send(first)
    if proof is not None:
        yield from writer.send_numbers(proof.rows, lambda part: part.summary.certificate.rows)
    names = map(_encodable, result.first_stage or ())
    yield from writer.send_texts(names, lambda part: part.summary.first_stage.names)
    if result.overview is not None:
        names = map(_encodable, result.overview.names or ())
        yield from writer.send_texts(names, lambda part: part.summary.overview.names)
    yield from writer.send_all(result.history, add_round)
    yield from writer.send_all(solutions, add_solution)


def write_warm_start(start: Result) -> Iterator[pb.ResultPart]:
    """Check a user's warm start at once, and return the messages of what a solve reads of it."""
    if not isinstance(start, Result):
        raise InputError(f"warm_start must be a Result, not {type(start).__name__}")
    lists: dict[str, list[Floats]] = {}
    for name in _START:
        given = getattr(start, name)
        if not isinstance(given, list | tuple) or len(given) != len(start.x):
            raise InputError(f"warm_start.{name} must be a list with an array for each entry")
        lists[name] = [_floats(f"warm_start.{name}[{i}]", item) for i, item in enumerate(given)]
    for entry in range(len(start.x)):
        _check_shapes(f"warm_start: block {entry}", {name: lists[name][entry] for name in _START})
    summary = blank_result(prices=_floats("warm_start.prices", start.prices))
    return write_parts(summary, map(_count, lists["x"]), _cut(lists))


class ResultReader:
    """Reads the summary on construction, and the solutions one piece at a time.

    Read `as_start`, the solutions have only x and row_multipliers.
    """

    def __init__(self, parts: Iterable[pb.ResultPart], as_start: bool = False) -> None:
        self._reader = Reader(parts)
        self.summary: pb.Summary = self._reader.opening("summary")
        whole = (*_POINT, "ray") if self.summary.certificate.has_ray else _POINT
        self._names: tuple[str, ...] = _START if as_start else whole
        self.prices = self._reader.vector("prices", self.summary.prices)
        self.activity = np.zeros(0)
        if self.summary.HasField("activity"):
            self.activity = self._reader.vector("activity", self.summary.activity)
        self.certificate_prices: Floats | None = None
        if self.summary.certificate.HasField("prices"):
            direction = self.summary.certificate.prices
            self.certificate_prices = self._reader.vector("certificate.prices", direction)
        self.first_stage: Floats | None = None
        if self.summary.HasField("first_stage"):
            self.first_stage = self._reader.vector("first_stage", self.summary.first_stage.values)
        self.scenario_costs: Floats | None = None
        if self.summary.HasField("scenario_costs"):
            self.scenario_costs = self._reader.vector("scenario_costs", self.summary.scenario_costs)
        self.overview: Overview | None = None
        if self.summary.HasField("overview"):
            self.overview = read_overview(self._reader, self.summary.overview, self.prices.size)

    def solutions(self) -> Iterator[Solution]:
        """Yield the solutions, which must cover the summary's counts in order."""
        coverage = Coverage(self.summary.counts)
        for solution in self.unordered():
            coverage.add(solution.entry, solution.start, _count(solution.arrays["x"]))
            yield solution
        coverage.finish()
        self._reader.finish()

    def unordered(self) -> Iterator[Solution]:
        for batch in self._reader.run("solutions"):
            for message in batch.solutions:
                place = f"block {message.entry}"
                # An array that is not wanted is read all the same, to use up its chunks.
                read = {
                    name: self._reader.floats(f"{place}: {name}", getattr(message, name))
                    for name in (*_POINT, "ray")
                    if name in self._names or message.HasField(name)
                }
                _check_shapes(place, read)
                yield Solution(message.entry, message.start, {n: read[n] for n in self._names})

    def joined(self) -> dict[str, list[Floats]]:
        """Read all the solutions, and return each field as a list with an array for each entry."""
        lists: dict[str, list[Floats]] = {name: [] for name in self._names}
        for entry, group in groupby(self.solutions(), lambda solution: solution.entry):
            pieces = [solution.arrays for solution in group]
            widths = {tuple(piece[name].shape[1:] for name in _START) for piece in pieces}
            if len(pieces) > 1 and (len(widths) > 1 or pieces[0]["x"].ndim == 1):
                raise InputError(
                    f"block {entry}: the pieces of x must be matrices of one width, "
                    "with as many row multipliers for each block"
                )
            for name, whole in lists.items():
                parts = [piece.pop(name) for piece in pieces]
                whole.append(np.concatenate(parts) if len(parts) > 1 else parts[0])
        return lists


def read_result(parts: Iterable[pb.ResultPart]) -> Result:
    reader = ResultReader(parts)
    summary = reader.summary
    status = read_status(summary.status)
    if status is None:
        raise InputError(f"the result has the unknown status {summary.status}")
    lists = reader.joined()
    certificate = None
    if summary.HasField("certificate"):
        proof = summary.certificate
        if (last := max(proof.rows, default=-1)) >= reader.prices.size:
            raise InputError(
                f"certificate.rows has {last}, but there are {reader.prices.size} prices"
            )
        certificate = Certificate(
            prices=reader.certificate_prices,
            ray=lists.pop("ray", None),
            rows=tuple(proof.rows),
            block=proof.block if proof.HasField("block") else None,
            member=proof.member if proof.HasField("member") else None,
        )
    values: dict[str, Any] = lists | {name: getattr(summary, name) for name in _SCALARS}
    return Result(
        status=status,
        prices=reader.prices,
        activity=reader.activity,
        history=[read_progress(message) for message in summary.history],
        timings=dict(summary.timings),
        certificate=certificate,
        first_stage=_named(summary.first_stage.names, reader.first_stage),
        scenario_costs=reader.scenario_costs,
        overview=reader.overview,
        **values,
    )


def _encodable(name: str) -> str:
    """Spell out the lone surrogates that a Python string may hold, and protobuf refuses."""
    return name.encode(errors="backslashreplace").decode()


def _named(names: Sequence[str], values: Floats | None) -> dict[str, float] | None:
    if values is None:
        return None
    if not len(set(names)) == len(names) == values.size:
        raise InputError(f"first_stage needs a different name for each of its {values.size} values")
    return dict(zip(names, values.tolist(), strict=True))


def _count(x: Floats) -> int:
    return len(x) if x.ndim == 2 else 1


def _floats(name: str, value: Any) -> Floats:
    """Like `arrays.floats`, without a copy of what is usually a large array of the right type."""
    if type(value) is np.ndarray and value.dtype == np.float64:
        return value
    return arrays.floats(name, value)


def _check_shapes(place: str, solution: dict[str, Floats]) -> None:
    x = solution["x"]
    if x.ndim not in (1, 2):
        raise InputError(f"{place}: x has shape {x.shape}; expected a vector or a matrix")
    for name, array in solution.items():
        wanted = x.shape
        if name == "row_multipliers":
            wanted = (len(x), *array.shape[1:2]) if x.ndim == 2 else (array.size,)
        if array.shape != wanted:
            raise InputError(
                f"{place}: {name} has shape {array.shape}; expected {wanted}, "
                f"as x has shape {x.shape}"
            )


def _cut(lists: dict[str, list[Floats]]) -> Iterator[Solution]:
    for entry, x in enumerate(lists["x"]):
        whole = {name: values[entry] for name, values in lists.items()}
        if x.ndim != 2:
            yield Solution(entry, 0, whole)
            continue
        for start, stop in cuts(len(x), sum(array[:1].nbytes for array in whole.values())):
            yield Solution(entry, start, {name: part[start:stop] for name, part in whole.items()})
