"""`python -m tests.surface` adds what is new to tests/surface.txt. It never removes a line."""

import sys

from tests.surface.listing import LISTING, broken, listed
from tests.surface.parts import PARTS

promised = listed()
present = {f"{part} {line}" for part, lines in PARTS.items() for line in lines()}
if lost := broken(promised, present):
    sys.exit("\n".join(["nothing was added, since these promises are broken:", *lost]))
LISTING.write_text("".join(f"{line}\n" for line in sorted(promised | present)))
print("\n".join(sorted(present - promised)) or "nothing is new")
