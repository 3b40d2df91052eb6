"""What a server takes on, and for how long it keeps it."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields

from sala.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Limits:
    """The limits that an operator may change. admission.py has the fixed ones."""

    max_queue: int = 100
    """Jobs that are waiting, or being uploaded."""
    max_running: int = 1
    max_upload_mb: float = 4096
    max_variables: int = 200_000_000
    max_run_seconds: float = 86_400
    max_stall_seconds: float = 60
    """How long an upload may keep the server waiting."""
    keep_days: float = 7
    keep_jobs: int = 1000

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if not 0 < value < math.inf:
                flag = field.name.replace("_", "-")
                raise InputError(f"--{flag} = {value!r} must be above 0, and finite")
