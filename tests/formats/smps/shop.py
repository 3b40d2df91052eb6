"""A small stochastic program, and how tests look at one."""

from benchmarks import peers
from benchmarks.extensive import extensive_form
from tests.formats.files import saved

CORE = """\
NAME          SHOP
ROWS
 N  cost
 L  room
 G  café
 L  stock
COLUMNS
    thé       cost      1.0   room      1.0
    thé       stock    -1.0
    sell      café      1.0   stock     1.0
    rush      cost      3.0   café      1.0
RHS           needs
    needs     room     10.0   café      5.0
RANGES
    wide      café     50.0
BOUNDS
 UP bnd       rush     40.0
ENDATA
"""
TIME = """\
TIME          SHOP
PERIODS       IMPLICIT
    thé       room      NOW
    sell      café      LATER
ENDATA
"""
STOCH = """\
STOCH         SHOP
INDEP         DISCRETE
    needs     café      2.0   LATER   0.5
    needs     café      4.0   LATER   0.3
    needs     café      8.0   LATER   0.2
ENDATA
"""
# At thé = 4, the scenarios cost 4, 4 and 16.
OPTIMUM = 6.4


def shop(folder, stoch=STOCH, core=CORE, time=TIME):
    """Save the three files. A stoch text without ENDATA is only the sections."""
    if isinstance(stoch, str) and stoch.startswith(("INDEP", "BLOCKS", "SCENARIOS")):
        stoch = f"STOCH\n{stoch}\nENDATA\n"
    saved(folder, "shop.cor", core)
    saved(folder, "shop.tim", time)
    return saved(folder, "shop.sto", stoch)


def optimum(model):
    """By another solver, so that the reader alone is judged."""
    flat = extensive_form(model)
    return peers.solve("clarabel" if flat.Q.nnz else "highs-simplex", flat, 1e-9).objective
