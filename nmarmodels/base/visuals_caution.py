"""A fit's warnings in the one line that a plot has room for."""

from __future__ import annotations

from collections.abc import Sequence

from nmarmodels.base.report import Flags
from nmarmodels.notes import counted


def caution(flags: Flags | None, warnings: Sequence[str]) -> str | None:
    """Name the flags of a fit, or else count its warnings. Return None if there are none."""
    if flags and not (flags.converged and flags.identified):
        state = "did not converge" if flags.identified else "is not identified"
        return f"The fit {state}. Do not use its numbers; read summary()."
    states = flags and {
        "at the boundary": flags.runaway.any(),
        "weakly identified": flags.weakly_identified,
        "heavy-tailed in its weights": flags.heavy_tailed,
    }
    if raised := [state for state, is_raised in (states or {}).items() if is_raised]:
        return f"The fit is {' and '.join(raised)}. Read summary()."
    return f"Read the {counted(len(warnings), 'warning')} in summary()." if warnings else None
