"""Which method solves a problem."""

from __future__ import annotations

from sala.errors import InputError
from sala.exchange import Exchange
from sala.methods.base import Method
from sala.methods.newton import Newton
from sala.methods.sala import Sala
from sala.settings import Settings

# Newton coordination sends and factorises a dense matrix over the coupling rows in every round.
_NEWTON_ROWS = 2_000


def choose(exchange: Exchange, settings: Settings) -> list[Method]:
    """The methods to use in turn; the next takes over if one stalls."""
    if settings.method == "newton" and not exchange.sensitive:
        raise InputError(
            "method='newton' needs each block's sensitivity to prices, which a ProxBlock does "
            "not give; use method='sala' or 'auto'"
        )
    if settings.method == "newton":
        return [Newton(exchange, settings)]
    if settings.method == "auto" and exchange.sensitive and exchange.rows <= _NEWTON_ROWS:
        return [Newton(exchange, settings), Sala(exchange, settings)]
    return [Sala(exchange, settings)]
