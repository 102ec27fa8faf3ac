"""A portfolio's live risk split by tag, and a total's by member."""

import numpy as np

from models.contract import Risk
from models.core.returns import Floats
from monitor.engine.measure.attribution import Contribution
from monitor.engine.measure.view import View, spread
from monitor.engine.queries.answers import Diversification, GroupRisk, MemberRisk, MemberStatus
from monitor.engine.state import BookState

_TRACE = 1e-9


def by_tag(
    state: BookState, view: View, quantities: Floats, parts: dict[str, Contribution]
) -> dict[str, dict[str, GroupRisk]]:
    """`parts` are the contributions at the book's highest level, if they are known."""
    valuer, found = state.market.valuer, {}
    for tag, groups in state.market.settings.groups.items():
        if tag == "symbol":
            continue
        net = view.net(quantities)
        gross = np.abs(quantities) * valuer.gross(view.prices, state.market.today.now)
        var = valuer.vector({symbol: part.var for symbol, part in parts.items()})
        es = valuer.vector({symbol: part.es or 0.0 for symbol, part in parts.items()})
        has_es = bool(parts) and all(part.es is not None for part in parts.values())
        columns = zip(
            groups.names, *(groups.sums(x).tolist() for x in (net, gross, var, es)), strict=True
        )
        found[tag] = {
            name: GroupRisk(n, g, v if parts else None, e if has_es else None)
            for name, n, g, v, e in columns
            if g or v
        }
    return found


def by_member(
    state: BookState, view: View, quantities: Floats
) -> tuple[dict[str, MemberStatus], list[Diversification]]:
    """Each member alone and as a part of its total, under the total's model and in its currency."""
    config, positions = state.market.config, state.portfolios.positions
    rows = {
        name: [positions.row[n] for n in names if n in positions.row]
        for name, names in config.members.items()
    }
    held = {name: positions.current[own].sum(axis=0) for name, own in rows.items()}
    # What two members hold against each other still has a risk for each unit.
    traced = np.where(quantities == 0, _TRACE * sum(np.abs(q) for q in held.values()), quantities)
    whole = view.risks(config.model, traced, config.levels, detail=True)
    pnl, members = state.portfolios.pnl(), {}

    def share(risk: Risk | None, name: str, own: Floats) -> float | None:
        parts = spread(getattr(risk, name, None), traced, state.market.valuer)
        return (
            None
            if parts is None
            else float(parts[traced != 0] @ (own[traced != 0] / traced[traced != 0]))
        )

    def at(risks: list[Risk] | str, place: int) -> Risk | None:
        return None if isinstance(risks, str) else risks[place]

    for name, own in held.items():
        alone, figures = view.risks(config.model, own, config.levels), []
        for place, level in enumerate(config.levels):
            single, joint = at(alone, place), at(whole, place)
            parts = Contribution(
                share(joint, "var_parts", own) or 0.0, share(joint, "es_parts", own)
            )
            var, es = (single.var, single.es) if single else (None, None)
            known = joint is not None and joint.var_parts is not None
            figures.append(MemberRisk(level, var, es, parts if known else None))
        hypothetical, actual = (float(each[rows[name]].sum()) for each in pnl)
        members[name] = MemberStatus(
            {"hypothetical": hypothetical, "actual": actual}, view.gross(own), figures
        )

    def benefit(place: int, name: str) -> float | None:
        amounts = [getattr(each.risk[place], name) for each in members.values()]
        joint = getattr(at(whole, place), name, None)
        return None if joint is None or None in amounts else float(sum(amounts) - joint)

    benefits = [
        Diversification(
            level, benefit(place, "var"), benefit(place, "es"), view.stagger(quantities)
        )
        for place, level in enumerate(config.levels)
    ]
    return members, benefits
