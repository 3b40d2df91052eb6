"""One small model in each format, and a comparison of programs."""

import numpy as np

MPS = """\
NAME          PLAN
OBJSENSE
    MAX
ROWS
 N  profit
 L  shared
 G  café
 E  mill
COLUMNS
    thé       profit             3.0   shared             1.0
    thé       café               1.0
    oil       profit             2.0   shared             1.0
    oil       café               2.0
    rye       profit             1.0   shared             1.0
    rye       mill               1.0
    oat       profit            -1.5   mill              -1.0
RHS
    rhs       profit           -10.0   shared             9.0
    rhs       café               2.0   mill               1.0
RANGES
    rng       café               6.0
BOUNDS
 UP bnd       thé                4.0
 MI bnd       oat
 UP bnd       oat                5.0
ENDATA
"""
LP = """\
\\ The same model, but for the range.
Maximize
 profit: 3 thé + 2 oil + rye - 1.5 oat + 10
Subject To
 shared: thé + oil + rye <= 9
 café: thé + 2 oil <= 8
 mill: rye - oat = 1
Bounds
 thé <= 4
 -inf <= oat <= 5
End
"""
DEC = "PRESOLVED\n0\nNBLOCKS\n2\nBLOCK 1\ncafé\nBLOCK 2\nmill\nMASTERCONSS\nshared\n"
# At thé = 4, oil = 2, rye = 0 and oat = -1.
OPTIMUM = 27.5


def saved(folder, name, contents):
    path = folder / name
    path.write_bytes(contents.encode() if isinstance(contents, str) else contents)
    return path


def changed(text, old, new):
    assert old in text
    return text.replace(old, new)


def assert_same_numbers(left, right):
    for name in ("c", "lower", "upper", "row_lower", "row_upper", "maximize", "offset"):
        np.testing.assert_array_equal(getattr(left, name), getattr(right, name), err_msg=name)
    np.testing.assert_array_equal(left.A.toarray(), right.A.toarray())
    assert (left.Q is None) == (right.Q is None)
    if left.Q is not None:
        np.testing.assert_array_equal(left.Q.toarray(), right.Q.toarray())
