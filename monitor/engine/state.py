"""The parts of a book. The steps in `day` are all that act on the whole."""

import copy
from dataclasses import dataclass, field, replace

from monitor.engine.curves import Curves
from monitor.engine.events import Outbox
from monitor.engine.holdings.portfolios import Portfolios
from monitor.engine.inbox import Inbox
from monitor.engine.market.market import Market
from monitor.engine.measure.figures import Published
from monitor.engine.measure.limits import Alarms, Limits
from monitor.engine.measure.models import Models
from monitor.engine.measure.trust import Trust
from monitor.engine.measure.view import View
from monitor.engine.ties import Ties


@dataclass(eq=False)
class BookState:
    inbox: Inbox
    market: Market
    portfolios: Portfolios
    models: Models
    published: Published
    alarms: Alarms
    out: Outbox
    ties: Ties = field(default_factory=Ties)
    curves: Curves = field(default_factory=Curves)

    @property
    def trust(self) -> Trust:
        return Trust(self.portfolios, self.published, self.inbox, self.ties)

    def limits(self, official: View) -> Limits:
        parts = self.portfolios, self.models, self.published, self.inbox, self.ties, self.out
        return Limits(self.alarms, *parts, official)

    def frozen(self) -> "BookState":
        """A copy for reading on another thread."""
        market, record = self.market.frozen(), self.published.record.frozen()
        return BookState(
            self.inbox.frozen(),
            market,
            self.portfolios.frozen(market),
            self.models.frozen(market),
            replace(self.published, record=record, profits=dict(self.published.profits)),
            Alarms(copy.deepcopy(self.alarms.incidents)),
            self.out,
            Ties(self.ties.revision, self.ties.revised, awaiting=list(self.ties.awaiting)),
            self.curves,
        )
