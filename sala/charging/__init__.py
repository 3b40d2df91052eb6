"""Charge a fleet of electric vehicles over one day, as cheaply as a shared supply allows."""

from sala.charging.generated import fleet
from sala.charging.model import Fleet
from sala.charging.sessions import read_sessions

__all__ = ["Fleet", "fleet", "read_sessions"]
