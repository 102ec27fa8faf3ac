"""A portfolio's ladder, and its day's P&L by sensitivity."""

from models.core.returns import Floats
from monitor.engine.holdings.portfolios import Portfolios
from monitor.engine.measure.view import View
from monitor.engine.queries.answers import Ladder
from monitor.instruments.sensitivities import sensitivities_at

PRICE_MOVES = (-0.2, -0.1, -0.05, -0.02, 0.0, 0.02, 0.05, 0.1, 0.2)
VOLATILITY_MOVES = (-10.0, -5.0, 0.0, 5.0, 10.0)
RATE_MOVES = (-100.0, -50.0, -10.0, 0.0, 10.0, 50.0, 100.0)


def ladder(view: View, quantities: Floats) -> Ladder:
    pnl = view.sensitivities.ladder(quantities, PRICE_MOVES, VOLATILITY_MOVES)
    rates = view.sensitivities.rate_ladder(quantities, RATE_MOVES)
    return Ladder(PRICE_MOVES, VOLATILITY_MOVES, pnl.tolist(), RATE_MOVES, rates.tolist())


def pnl_explained(portfolios: Portfolios, name: str) -> dict[str, float]:
    """By the sensitivities at the last close. All but `trades` sum to the hypothetical P&L."""
    previous, levels, (since, now) = portfolios.market.today.moves
    at_close = sensitivities_at(portfolios.market.valuer, previous, since)
    parts = at_close.explained(portfolios.held(name), levels, now)
    hypothetical, actual = (float(pnl[portfolios.positions.row[name]]) for pnl in portfolios.pnl())
    return parts | {"residual": hypothetical - sum(parts.values()), "trades": actual - hypothetical}
