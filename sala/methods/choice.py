"""Which method solves a problem."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from sala.errors import InputError
from sala.exchange import Exchange
from sala.methods.barrier import Barrier
from sala.methods.base import Method
from sala.methods.newton import Newton
from sala.methods.sala import Sala
from sala.settings import Settings

# Both methods send and factorise a dense matrix over the coupling rows: Newton coordination in
# every round, and the barrier method, whose rounds cost more anyway, in every iteration.
_NEWTON_ROWS = 2_000
_BARRIER_ROWS = 5_000


def choose(exchange: Exchange, settings: Settings) -> list[Method]:
    """The methods to use in turn; the next takes over if one stalls."""
    traits, name = exchange.traits, settings.method
    if traits.opaque and (traits.links or name in ("newton", "barrier")):
        raise InputError(
            "linking columns cannot be used with a ProxBlock"
            if traits.links
            else f"method={name!r} needs more of each block than a ProxBlock gives; "
            "use method='sala' or 'auto'"
        )
    if traits.links and name in ("sala", "newton"):
        raise InputError(f"method={name!r} takes no linking columns; use 'barrier' or 'auto'")
    kinds: Sequence[Callable[[Exchange, Settings], Method]]
    if name != "auto":
        kinds = [{"sala": Sala, "newton": Newton, "barrier": Barrier}[name]]
    elif traits.links:
        kinds = [Barrier]
    elif traits.opaque or exchange.rows > _BARRIER_ROWS:
        kinds = [Sala]
    elif traits.general:
        kinds = [Barrier]
    else:
        kinds = [Newton, Sala, Barrier][exchange.rows > _NEWTON_ROWS :]
    return [kind(exchange, settings) for kind in kinds]
