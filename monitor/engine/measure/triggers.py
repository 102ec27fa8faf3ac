"""What took a value past its threshold."""

from monitor.engine.events import Trigger
from monitor.engine.holdings.portfolios import Portfolios
from monitor.engine.measure.incidents import Contributors, Watch
from streams.instructions import Adjustment, Position, Trade


def trigger_of(
    watch: Watch, contributors: Contributors, portfolios: Portfolios, *, moved: bool
) -> Trigger:
    """The portfolio's last message if it has just `moved`, or else its largest part's price."""
    ledger, market = portfolios.ledger, portfolios.market
    if watch.limit.basis == "official":
        return Trigger("close")
    parts = ledger.parts_of(watch.portfolio)
    for change in reversed(ledger.journal.changes) if moved and watch.kind == "limit" else ():
        if isinstance(change, Adjustment):
            break
        if change.portfolio in parts:
            if isinstance(change, Trade):
                return Trigger(
                    "trade", change.symbol, change.trade_id, change.quantity, change.price
                )
            if isinstance(change, Position):
                return Trigger("position", change.symbol, quantity=change.quantity)
            return Trigger("position")
    prices, valuer = market.prices, market.valuer
    for part in contributors:
        needed = valuer.depends_on(valuer.vector({part.symbol: 1.0})) & prices.ticked
        if needed.any():
            own = valuer.index[part.symbol]
            column = own if needed[own] else int(needed.argmax())
            now, before = float(prices.price[column]), float(prices.previous[column])
            return Trigger("move", valuer.symbols[column], price=now, previous=before)
    return Trigger("close")
