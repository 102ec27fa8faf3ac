"""The open day's position messages, each once, less those that a later one makes void."""

from collections.abc import Callable

import msgspec

from streams.errors import Refusal
from streams.instructions import Adjustment, Position, Snapshot, Trade

WHOLE_PORTFOLIO = ""
_SHORTEST_TO_PRUNE = 64

Change = Position | Snapshot | Trade | Adjustment


class Journal:
    """`changes` are in their order of arrival. `closed_trade` finds a trade of an earlier day."""

    def __init__(self, changes: list[Change], closed_trade: Callable[[str], Trade | None]) -> None:
        self.changes: list[Change] = []
        self._closed_trade = closed_trade
        self._trades: dict[str, Trade] = {}
        self._adjustments: set[Adjustment] = set()
        self._set: dict[tuple[str, str], list[Position | Snapshot]] = {}
        self._prune_at = _SHORTEST_TO_PRUNE
        for change in changes:
            self.append(change)

    def trade(self, trade_id: str) -> Trade | None:
        """The highest version that we have of a trade."""
        return self._trades.get(trade_id) or self._closed_trade(trade_id)

    def is_news(self, change: Change) -> bool:
        """Whether a message can change anything. Raises Refusal if it contradicts another."""
        if isinstance(change, Adjustment):
            return change not in self._adjustments
        if not isinstance(change, Trade):
            return not self._is_void(change) and change not in self._set.get(_target(change), ())
        known = self.trade(change.trade_id)
        if known is None or change.version != known.version:
            return known is None or change.version > known.version
        if msgspec.structs.replace(change, time=known.time) != known:
            raise Refusal(
                "conflict",
                f"trade {change.trade_id!r} came before with other details; "
                'to amend it, send a higher "version"',
            )
        return False

    def append(self, change: Change) -> None:
        self.changes.append(change)
        if isinstance(change, Trade):
            self._trades[change.trade_id] = change
        elif isinstance(change, Adjustment):
            self._adjustments.add(change)
        else:
            latest = self._set.get(_target(change), [])
            self._set[_target(change)] = [*(c for c in latest if c.time == change.time), change]
        # A desk that sends a snapshot every second must not fill the memory with them.
        if len(self.changes) >= self._prune_at:
            self.changes = [
                c for c in self.changes if isinstance(c, Trade | Adjustment) or not self._is_void(c)
            ]
            self._prune_at = max(2 * len(self.changes), _SHORTEST_TO_PRUNE)

    def _is_void(self, change: Position | Snapshot) -> bool:
        targets = _target(change), (change.portfolio, WHOLE_PORTFOLIO)
        return any(later.time > change.time for t in targets for later in self._set.get(t, ()))


def _target(change: Position | Snapshot) -> tuple[str, str]:
    return change.portfolio, change.symbol if isinstance(change, Position) else WHOLE_PORTFOLIO
