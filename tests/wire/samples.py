"""Problems and results with every optional part, and ways to compare them."""

from dataclasses import fields, is_dataclass
from itertools import groupby

import numpy as np
import scipy.sparse

import sala
from sala.wire.results import blank_result
from sala.wire.uploads import Upload, UploadReader

GRPC_LIMIT = 4 << 20


def sent(messages):
    """The messages as a peer would receive them, held to gRPC's default limit."""
    for message in messages:
        data = message.SerializeToString()
        assert len(data) < GRPC_LIMIT
        yield type(message).FromString(data)


def read_upload(messages):
    """A whole upload, joined from the pieces that the reader yields."""
    reader = UploadReader(messages)
    blocks = [
        _joined([piece.block for piece in pieces])
        for _, pieces in groupby(reader.pieces(), lambda piece: piece.entry)
    ]
    start = {"x": [], "row_multipliers": []}
    for _, group in groupby(reader.finish(), lambda solution: solution.entry):
        solutions = list(group)
        for name, whole in start.items():
            whole.append(np.concatenate([solution.arrays[name] for solution in solutions]))
    header = reader.header
    problem = sala.Problem(
        blocks,
        coupling_lower=reader.coupling_lower,
        coupling_upper=reader.coupling_upper,
        maximize=header.maximize,
        offset=header.offset,
        names=list(header.names) or None,
    )
    warm_start = blank_result(**start) if header.has_warm_start else None
    return Upload(problem, reader.settings, warm_start, header.name, header.request_id)


def _joined(blocks):
    if len(blocks) == 1:
        return blocks[0]
    names = [name for name, value in vars(blocks[0]).items() if value is not None]
    return sala.BudgetBlocks(**{n: np.concatenate([getattr(b, n) for b in blocks]) for n in names})


def start_for(problem):
    """A result with the problem's shapes."""
    rng = np.random.default_rng(2)
    x, rows = ([rng.random(block.shapes()[k]) for block in problem.blocks] for k in range(2))
    prices = rng.random(problem.coupling_lower.size)
    return result(x=x, row_multipliers=rows, bound_multipliers=x, prices=prices)


def assert_same(left, right):
    if scipy.sparse.issparse(left):
        assert left.shape == right.shape
        assert (left != right).nnz == 0
    elif isinstance(left, np.ndarray):
        np.testing.assert_array_equal(left, right, strict=True)
    elif isinstance(left, sala.Problem):
        assert_same(list(vars(left).values()), list(vars(right).values()))
    elif is_dataclass(left):
        assert type(left) is type(right)
        for field in fields(left):
            assert_same(getattr(left, field.name), getattr(right, field.name))
    elif isinstance(left, list | tuple):
        assert type(left) is type(right)
        for pair in zip(left, right, strict=True):
            assert_same(*pair)
    elif left != right:
        np.testing.assert_equal(left, right)  # It takes NaN to equal NaN, but is slow.


def mixed_problem():
    rng = np.random.default_rng(0)
    sparse = scipy.sparse.csr_array
    return sala.Problem(
        [
            sala.QuadraticBlock(c=[1, 2], Q=-np.eye(2), G=rng.normal(size=(3, 2))),
            sala.QuadraticBlock(
                c=[0, -1, 3],
                Q=sparse(np.diag([-1.0, 0, -2])),
                G=sparse(np.tri(3)),
                A=sparse([[1.0, 0, 1]]),
                row_upper=4,
                lower=[0, None, -1],
                upper=5,
            ),
            sala.QuadraticBlock(c=[1], G=None, A=[[2]], row_lower=0, row_upper=1),
            sala.BudgetBlocks(c=[1, 2, 3], upper=rng.random((4, 3)), total_lower=0, total_upper=1),
            sala.BudgetBlocks(c=np.zeros((0, 2)), upper=1, total_lower=0, total_upper=1),
            sala.BudgetBlocks(
                c=1, q=-0.5, upper=None, total_lower=None, total_upper=[1, 2], rows=[[2, 0], [1, 2]]
            ),
        ],
        coupling_lower=[0, None, 1],
        coupling_upper=[1e30, 2, 1],
        maximize=True,
        offset=-7.5,
        names=["north", "süd\n\x00", ""],
    )


def progress(number):
    names = [f.name for f in fields(sala.Progress) if f.name not in ("round", "method")]
    return sala.Progress(
        round=number, method="sala", **{n: number / (k + 2) for k, n in enumerate(names)}
    )


def result(shapes=((2,), (4, 3), (0, 2)), rounds=3, **changes):
    rng = np.random.default_rng(1)
    values = {
        "status": sala.Status.optimal,
        "objective": 1.5,
        "prices": rng.random(3),
        "rounds": rounds,
        "method": "sala",
        "x": [rng.random(shape) for shape in shapes],
        "row_multipliers": [rng.random(s[0] if len(s) == 2 else 0) for s in shapes],
        "bound_multipliers": [rng.random(shape) for shape in shapes],
        "activity": rng.random(3),
        "primal_residual": 1e-7,
        "dual_residual": np.nan,
        "gap": np.inf,
        "history": [progress(k + 1) for k in range(rounds)],
        "timings": {"total": 0.25},
        "message": "done",
    }
    return sala.Result(**values | changes)
