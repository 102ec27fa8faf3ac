"""Starting a book's fits, here or in another process, and naming them."""

import functools
import hashlib
from collections.abc import Callable, Iterable
from datetime import date

import numpy as np

from models.catalogue import parse_spec, reads_bars
from models.contract import Fitted
from models.core.returns import Returns
from models.schedule import Standing, Stored, try_fit

Refitter = Callable[[str, Returns], Callable[[], Fitted | str]]
"""Starts a fit of a spec on a window, and gives a function that waits for the outcome."""


def fit_now(spec: str, window: Returns) -> Fitted | str:
    return try_fit(parse_spec(spec), window)


def refit_inline(spec: str, window: Returns) -> Callable[[], Fitted | str]:
    """The Refitter for files, where nothing else is waiting."""
    return functools.partial(fit_now, spec, window)


def start_fits(
    specs: Iterable[str], window: Returns, day: date, refitter: Refitter
) -> Callable[[], dict[str, Standing]]:
    """Start fitting each model on a window that ends on `day`; the result waits for them."""
    waits = {spec: refitter(spec, window) for spec in specs}
    data = hashlib.sha256(np.nan_to_num(window.values).tobytes()).digest()

    def standing(spec: str, outcome: Fitted | str) -> Standing:
        if isinstance(outcome, str):
            return Standing(None, failure=outcome)
        bars = (
            np.nan_to_num(window.bars).tobytes()
            if window.bars is not None and reads_bars(spec)
            else b""
        )
        name = hashlib.sha256(spec.encode() + data + bars).hexdigest()[:8]
        return Standing(Stored(outcome), f"{day}-{name}", day)

    return lambda: {spec: standing(spec, wait()) for spec, wait in waits.items()}
