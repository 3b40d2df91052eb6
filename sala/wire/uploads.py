"""A problem, its settings and its warm start on the wire: a header, then piece after piece."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from itertools import chain, groupby
from typing import Any, NamedTuple

from sala import arrays
from sala.blocks.base import Piece
from sala.errors import InputError
from sala.problem import Problem
from sala.result import Result
from sala.settings import Settings
from sala.v1 import problem_pb2
from sala.v1.result_pb2 import ResultPart
from sala.v1.solver_pb2 import Header, SubmitRequest
from sala.wire import blocks, results
from sala.wire.settings import read_settings, write_settings
from sala.wire.streams import Coverage, Reader, Writer

# The answer alone holds two numbers for each variable: its value and its bound's multiplier.
_ANSWER_BYTES = 16
_LABEL_CHARACTERS = 200


class Upload(NamedTuple):
    """Everything that a job is asked to do."""

    problem: Problem
    settings: Settings
    warm_start: Result | None = None
    name: str = ""
    request_id: str = ""


def write_upload(upload: Upload) -> Iterator[SubmitRequest]:
    """Return the messages of an upload, which are made as they are taken.

    Whatever cannot travel is refused at once: gRPC would hide an error raised by the iterator.
    """
    problem, settings, warm_start, name, request_id = upload
    if not isinstance(problem, Problem):
        raise InputError(f"problem must be a sala.Problem, not {type(problem).__name__}")
    for entry, block in enumerate(problem.blocks):
        blocks.check_can_travel(entry, block)
    names = [_encoded(f"names[{row}]", text) for row, text in enumerate(problem.names or ())]
    warm_parts = () if warm_start is None else results.write_warm_start(warm_start)

    writer = Writer(SubmitRequest)
    first = SubmitRequest()
    header = first.header
    header.maximize, header.offset = problem.maximize, problem.offset
    header.has_warm_start = warm_start is not None
    header.name, header.request_id = _label("name", name), _label("request_id", request_id)
    writer.array(header.coupling_lower, problem.coupling_lower)
    writer.array(header.coupling_upper, problem.coupling_upper)
    scalings = write_settings(writer, header.settings, settings)

    def add_name(part: SubmitRequest, name: bytes) -> int:
        part.header.names.append(name.decode())
        return len(name)

    def add_scaling(part: SubmitRequest, scaling: Any) -> int:
        writer.array(message := part.header.settings.initial_scaling.per_entry.add(), scaling)
        return message.ByteSize()

    def add_piece(part: SubmitRequest, piece: Piece) -> int:
        blocks.write_piece(writer, message := part.pieces.pieces.add(), piece)
        return message.ByteSize()

    pieces = (piece for item in enumerate(problem.blocks) for piece in blocks.cut(*item))
    return chain(
        writer.send(first),
        writer.send_numbers((b.count for b in problem.blocks), lambda part: part.header.counts),
        writer.send_all(names, add_name),
        writer.send_all(scalings, add_scaling),
        writer.send_all(pieces, add_piece),
        (SubmitRequest(warm_start=part) for part in warm_parts),
    )


class UploadReader:
    """Reads the header on construction; then take `pieces`, then `warm_start`, each to its end.

    A few bytes of broadcast arrays can declare any number of budget variables. More than
    `max_variables` are refused; by default, more than this machine could hold the answer to.
    """

    def __init__(self, messages: Iterable[SubmitRequest], max_variables: int | None = None) -> None:
        self._reader = Reader(messages)
        self._max_variables = max_variables or physical_memory() // _ANSWER_BYTES
        self._variables = 0
        self.header: Header = self._reader.opening("header")
        if not any(self.header.counts):
            raise InputError("the header's counts declare no block; a problem needs at least one")
        self.settings = read_settings(self._reader, self.header.settings)
        lower, upper = (
            self._reader.vector(name, getattr(self.header, name))
            if self.header.HasField(name)
            else None
            for name in ("coupling_lower", "coupling_upper")
        )
        self.rows = next((len(bound) for bound in (lower, upper) if bound is not None), 0)
        self.coupling_lower, self.coupling_upper = arrays.interval(
            "coupling_", lower, upper, self.rows
        )

    def pieces(self) -> Iterator[Piece]:
        """Yield the pieces, well formed but with their numbers still to be checked.

        `checked_block` and `check_rows` check one piece; `Problem` checks them all.
        """
        coverage = Coverage(self.header.counts)
        for batch in self._reader.run("pieces"):
            for message in batch.pieces:
                count = message.budget.count if message.HasField("budget") else 1
                coverage.add(message.entry, message.start, count)
                try:
                    self._admit(message.budget)
                    block = blocks.read_block(self._reader, message)
                except InputError as error:
                    raise InputError(f"block {message.entry}: {error}") from None
                yield Piece(message.entry, message.start, block)
        coverage.finish()

    def warm_start(self) -> Iterator[ResultPart]:
        """Yield the parts of the warm start, if there is one, and check that nothing follows."""
        if self.header.has_warm_start:
            yield from self._reader.run("warm_start")
        self._reader.finish()

    def _admit(self, budget: problem_pb2.BudgetBlocks) -> None:
        if budget.slots > self.rows:
            raise InputError(
                f"{budget.slots} slots need as many coupling rows, "
                f"but the problem has only {self.rows}"
            )
        self._variables += budget.count * max(1, budget.slots)
        if self._variables > self._max_variables:
            raise InputError(
                f"{budget.count:,} blocks of {budget.slots:,} slots take the problem past "
                f"{self._max_variables:,} variables, the most that this server can hold"
            )


def read_upload(messages: Iterable[SubmitRequest]) -> Upload:
    """Read and check a whole upload."""
    reader = UploadReader(messages)
    header = reader.header
    problem = Problem(
        [
            blocks.join(entry, [piece.block for piece in pieces])
            for entry, pieces in groupby(reader.pieces(), lambda piece: piece.entry)
        ],
        coupling_lower=reader.coupling_lower,
        coupling_upper=reader.coupling_upper,
        maximize=header.maximize,
        offset=header.offset,
        names=list(header.names) or None,
    )
    parts = reader.warm_start()
    if not header.has_warm_start:
        next(parts, None)  # There are none, but taking them checks the end of the stream.
        return Upload(problem, reader.settings)
    try:
        return Upload(problem, reader.settings, results.read_warm_start(parts))
    except InputError as error:
        raise InputError(f"warm_start: {error}") from None


def physical_memory() -> int:
    return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")


def _label(field: str, text: str) -> str:
    if not isinstance(text, str):
        raise InputError(f"{field} must be a string, not {type(text).__name__}")
    if len(text) > _LABEL_CHARACTERS:
        raise InputError(f"{field} has {len(text):,} characters; the most is {_LABEL_CHARACTERS}")
    return _encoded(field, text).decode()


def _encoded(field: str, text: str) -> bytes:
    try:
        return text.encode()
    except UnicodeEncodeError:
        raise InputError(f"{field} = {text!r} is not valid Unicode text") from None
