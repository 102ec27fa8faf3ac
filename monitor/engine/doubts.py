"""Why a portfolio's figures are degraded, in words."""

from collections.abc import Mapping

import numpy as np

from monitor.engine.state import State

MAX_NAMED = 10


def official_doubts(state: State, portfolio: str, spec: str) -> tuple[str, ...]:
    """The doubts about a forecast. They follow from the closes, not from how ticks arrived."""
    held = state.ledger.portfolios[portfolio].held
    doubts = price_doubts(state, held, state.today.doubts) + holding_doubts(state, portfolio, held)
    standing = state.lineup.models[spec]
    if standing.failure and standing.state:
        doubts += (f"the last refit failed, so the fit {standing.fit} stands: {standing.failure}",)
    return doubts


def holding_doubts(state: State, portfolio: str, held: Mapping[str, float]) -> tuple[str, ...]:
    doubts = _capped(
        [f"{symbol} is unmodelled: it has no history" for symbol in unmodelled(state, held)]
    )
    if reason := state.today.unverified.get(portfolio):
        doubts += (f"positions may be wrong until a snapshot comes: {reason}",)
    return doubts


def price_doubts(
    state: State, held: Mapping[str, float], by_symbol: Mapping[str, str]
) -> tuple[str, ...]:
    """Those of the doubts `by_symbol` that touch these holdings."""
    if not by_symbol:
        return ()
    valuer = state.valuer
    needed = (valuer.symbols[i] for i in np.flatnonzero(valuer.depends_on(valuer.vector(held))))
    return _capped([f"{symbol} {by_symbol[symbol]}" for symbol in needed if symbol in by_symbol])


def unmodelled(state: State, held: Mapping[str, float]) -> list[str]:
    valuer = state.valuer
    return sorted(
        symbol
        for symbol in held
        if (column := valuer.index.get(symbol)) is None
        or (column >= valuer.modelled and not valuer.cash[column])
    )


def _capped(doubts: list[str]) -> tuple[str, ...]:
    rest = len(doubts) - MAX_NAMED
    return tuple(doubts[:MAX_NAMED] + [f"and {rest} more instruments likewise"] * (rest > 0))
