"""The desk as a tree: totals, their members, and each book's portfolios."""

from collections.abc import Mapping
from typing import Literal

from msgspec import Struct

from monitor.desk.config import Desk
from monitor.desk.members import TOTAL, gathered, within
from monitor.engine.queries.answers import BookBrief


class Node(Struct):
    """`utilization` is the highest of its own limits', and `highest` that of all below it too.

    A book has no figures of its own. Members are in the order of `highest`.
    """

    name: str
    kind: Literal["total", "book", "portfolio"]
    book: str
    portfolio: str | None
    currency: str
    members: list["Node"]
    pnl: float | None = None
    var: float | None = None
    es: float | None = None
    utilization: float | None = None
    highest: float | None = None
    degraded: bool = True


def desk_tree(desk: Desk, briefs: Mapping[str, BookBrief]) -> list[Node]:
    """The totals that no other has, and the books that no total has all of."""
    portfolios = {
        within(b, p): (b, p) for b, config in desk.books.items() for p in config.portfolios
    }

    def node(name: str) -> Node:
        if name in desk.totals:
            config = desk.totals[name]
            made = Node(name, "total", name, TOTAL, config.currency, [*map(node, config.members)])
        elif name in desk.books:
            parts = [leaf(name, each) for each in desk.books[name].portfolios]
            made = Node(name, "book", name, None, desk.books[name].currency, parts)
        else:
            return leaf(*portfolios[name])
        return _filled(made, briefs)

    def leaf(book: str, name: str) -> Node:
        currency = desk.books[book].currency
        return _filled(Node(within(book, name), "portfolio", book, name, currency, []), briefs)

    members = {name for total in desk.totals.values() for name in total.members}
    counted = {name for total in desk.totals.values() for name in gathered(total)}
    roots = [node(name) for name in desk.totals if name not in members]
    for name in desk.books:
        book = node(name)
        book.members = [each for each in book.members if each.name not in counted]
        roots += [_filled(book, briefs)] * bool(book.members)
    return sorted(roots, key=lambda each: (each.kind != "total", _urgency(each)))


def totals_above(desk: Desk, book: str, portfolio: str) -> list[str]:
    """The smallest first."""
    own = set(gathered(desk.totals[book])) if book in desk.totals else {within(book, portfolio)}
    above = [n for n, total in desk.totals.items() if n != book and own <= {*gathered(total)}]
    return sorted(above, key=lambda name: len(gathered(desk.totals[name])))


def _filled(node: Node, briefs: Mapping[str, BookBrief]) -> Node:
    brief = briefs.get(node.book)
    if brief is not None and node.portfolio is None:
        node.degraded = brief.degraded
    elif brief is not None and (own := brief.portfolios.get(node.portfolio or "")):
        node.pnl, node.var, node.es, node.degraded = (
            own.pnl["actual"],
            own.var,
            own.es,
            own.degraded,
        )
        uses = (limit.utilization for limit in own.limits)
        node.utilization = max((use for use in uses if use is not None), default=None)
    node.members.sort(key=_urgency)
    known = [node.utilization, *(member.highest for member in node.members)]
    node.highest = max((use for use in known if use is not None), default=None)
    return node


def _urgency(node: Node) -> float:
    return 1.0 if node.highest is None else -node.highest
