"""A scenario's shocks as they were written, turned into a move for each risk factor."""

from collections.abc import Callable
from typing import NoReturn

from monitor.desk.config import BookConfig
from monitor.desk.members import feed_symbol
from monitor.instruments.listing import Listing
from monitor.instruments.universe import Universe
from tailwatch_text.spelling import nearest

Scenarios = dict[str, dict[str, float]]


def resolved_shocks(
    config: BookConfig, universe: Universe, fail: Callable[[str, str], NoReturn]
) -> tuple[Scenarios, set[tuple[str, str]]]:
    """The book's `stress` and `shares_of_price`. A curve or surface stands for all its nodes."""
    factors: dict[str, list[Listing]] = {}
    for item in universe.instruments[: universe.modelled]:
        factors.setdefault(feed_symbol(config, item.symbol), []).append(item)
    nodes = {name: curve.symbols for name, curve in universe.curves.items()}
    nodes |= {name: surface.symbols for name, surface in universe.surfaces.items()}
    groups = {
        name: [item for s in each for item in factors.get(s, ())] for name, each in nodes.items()
    }
    stress: Scenarios = {}
    converted: dict[tuple[str, str], bool] = {}
    for scenario, shocks in config.stress.items():
        place, stress[scenario] = f"stress.{scenario}", {}
        # A node's own shock overrides its curve's.
        for name in sorted(shocks, key=factors.__contains__):
            if not (items := factors.get(name) or groups.get(name)):
                fail(place, _unknown(name, universe, [*factors, *groups]))
            for item in items:
                if problem := _misfit(item, shocks[name]):
                    fail(place, f"{name} {problem}")
                stress[scenario][item.symbol] = float(shocks[name])
                unit = getattr(shocks[name], "unit", "")
                converted[scenario, item.symbol] = unit == ("pt" if item.logs else "%")
    return stress, {key for key, is_converted in converted.items() if is_converted}


def _unknown(name: str, universe: Universe, known: list[str]) -> str:
    for item in universe.instruments:
        terms = item.terms
        if item.symbol == name and (
            mover := terms.underlying or terms.curve or terms.factor or terms.proxy
        ):
            return f"{name} moves with {mover}: shock that"
    return f"the history has no {name!r}{nearest(name, known)}"


def _misfit(item: Listing, shock: float) -> str | None:
    unit = getattr(shock, "unit", "")
    if item.kind == "rate" and unit == "%":
        return 'is a rate, so a percentage could mean two things: write "100bp" for one point'
    if unit == "bp" and item.logs:
        return 'is not a rate: write a share of it, such as "-20%"'
    if item.kind == "volatility" and not unit and abs(shock) >= 3:
        return 'is a volatility: write points, such as "10pt", or a share of it, such as "50%"'
    if item.logs and unit != "pt" and shock <= -1:
        return 'can\'t fall by 100% or more; write a fall of 20% as -0.2 or "-20%"'
    return None
