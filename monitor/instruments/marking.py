"""All of a universe's model-priced instruments at one moment, and their P&L in scenarios."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from models.core.returns import Floats
from monitor.instruments.priced import Kind, Struck
from monitor.instruments.scene import Places, Scene, Sources, When


class Mover(NamedTuple):
    """A symbol's level moves `beta` times as far as the risk factor in column `factor`."""

    factor: int
    beta: float = 1.0


class Marking:
    """Arrays have an entry for each symbol of the universe."""

    def __init__(
        self, kinds: Sequence[Kind], sources: Sources, levels: Floats, time: float
    ) -> None:
        self.scene = Scene(sources, levels.copy(), sources.when(time))
        self.struck = [kind.struck(self.scene) for kind in kinds]

    def filled(self, others: Floats, own: Callable[[Struck], np.ndarray | None]) -> Floats:
        """`others`, with what each kind gives in its columns."""
        found = others.copy()
        for each in self.struck:
            if (values := own(each)) is not None:
                found[each.kind.columns] = values
        return found

    @cached_property
    def worth(self) -> Floats:
        """With accrued interest. What has expired is worth nothing."""
        return self.filled(self.scene.levels, lambda each: each.worth)

    @cached_property
    def live(self) -> np.ndarray:
        return self.filled(np.ones(len(self.scene.levels), dtype=bool), lambda each: each.live)

    def later(self, levels: Floats, time: float) -> Scene:
        return Scene(self.scene.sources, levels, self.scene.sources.when(time))

    def worth_of(self, column: int, scene: Scene) -> float:
        """One instrument's value in a later scene."""
        each = next(each for each in self.struck if column in each.kind.columns)
        return float(each.worth_later(scene, each.kind.columns.searchsorted([column]))[0])

    @cached_property
    def faults(self) -> dict[int, str]:
        """By column, why an instrument's figures can't be trusted."""
        found = ((each, *fault) for each in self.struck for fault in each.faults())
        return {
            int(each.kind.columns[place]): why for each, place, why in found if each.live[place]
        }

    def gains(
        self, scene: Scene, columns: Places, amounts: Floats, groups: Places, count: int
    ) -> Floats:
        """Groups × scenarios: the sums of the `amounts` times the gains of those `columns`."""
        sums = np.zeros((count, scene.count))
        for each in self.struck:
            held = np.flatnonzero(np.isin(columns, each.kind.columns[each.live]))
            which = each.kind.columns.searchsorted(columns[held])
            for part, values in each.values(scene, which):
                values -= each.base[which[part], None]
                sizes, into = amounts[held[part]], groups[held[part]]
                if (into == into[0]).all():
                    sums[into[0]] += sizes @ values
                elif len(np.unique(into)) == len(into):
                    sums[into] += sizes[:, None] * values
                else:
                    for group in np.unique(into):
                        sums[group] += (sizes * (into == group)) @ values
        return sums


@dataclass(frozen=True, eq=False)
class Pricing:
    """A `Pricer` for the holdings `columns`, which make `amounts` of money for each point.

    `movers` has each column that prices them, with its factor's place among the returns, which
    are `logs` or differences.
    """

    marking: Marking
    end: When
    columns: Places
    amounts: Floats
    movers: Mapping[int, Mover]
    logs: np.ndarray

    def __call__(self, returns: Floats, groups: Places, count: int) -> Floats:
        now, moved = self.marking.scene, {}
        for column, (factor, beta) in self.movers.items():
            level = now.levels[column]
            if self.logs[factor]:
                moved[column] = level * np.maximum(1 + beta * np.expm1(returns[factor]), 1e-12)
            else:
                moved[column] = level + beta * returns[factor]
        scene = Scene(now.sources, now.levels, self.end, moved, returns.shape[1])
        return self.marking.gains(scene, self.columns, self.amounts, groups, count)
