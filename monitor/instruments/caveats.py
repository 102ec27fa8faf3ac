"""What is wrong with an instrument's valuation, and what its figures leave out by design."""

import numpy as np

from models.core.returns import Floats
from monitor.instruments.valuer import Valuer

_MOST_NAMED = 5


def faults(valuer: Valuer, levels: Floats, time: float, last_close: float) -> dict[str, str]:
    """By symbol, why figures that rest on it may be wrong."""
    found = dict(valuer.marking(levels, time).faults) if valuer.has_models else {}
    for column in np.flatnonzero(valuer.needs.borrows & np.isnan(levels)).tolist():
        found[column] = "has no price, so it counts for nothing"
    for column in np.flatnonzero(valuer.ends <= last_close).tolist():
        end = valuer.universe.instruments[column].terms.end
        found[column] = (
            f"expired on {end} and is still held: set its position to 0, or mend the date"
        )
    return {valuer.symbols[column]: why for column, why in found.items()}


def caveats(valuer: Valuer, quantities: Floats) -> tuple[str, ...]:
    """The risks that a desk has chosen to leave out of these holdings' figures."""
    if not (valuer.has_models or valuer.needs.borrows.any()):
        return ()
    items = [valuer.universe.instruments[c] for c in np.flatnonzero(valuer.depends_on(quantities))]
    notes = []
    if fixed := [item.symbol for item in items if isinstance(item.terms.volatility, float)]:
        notes.append(f"vega risk is left out: the volatility of {_some(fixed)} is fixed")
    borrowers = [x for x in items if x.terms.proxy and valuer.needs.borrows[valuer.index[x.symbol]]]
    if borrowers:
        pairs = [f"{item.symbol} (from {item.terms.proxy})" for item in borrowers]
        notes.append(
            f"for want of history, a proxy gives the moves of {_some(pairs)}, so risk of its own "
            "is left out"
        )
    return tuple(notes)


def _some(names: list[str]) -> str:
    rest = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + f" and {rest:,} more" * (rest > 0)
