"""Which symbols value each instrument, and which risk factors move them."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from monitor.instruments.kinds import inputs_of
from monitor.instruments.scene import Places
from monitor.instruments.universe import Universe


class Needs:
    """By column. A quoted price moves `beta` times as far as the risk factor in `factor`: itself,
    or the one that it borrows from. Where there is none, `beta` is 0.

    An instrument is `priced` if a model gives its price from other columns, and `covered` if risk
    factors move all that it rests on.
    """

    def __init__(self, universe: Universe, index: Mapping[str, int]) -> None:
        items, modelled = universe.instruments, universe.modelled
        self.factor, self.beta = np.zeros(len(items), np.intp), np.zeros(len(items))
        self.priced = np.zeros(len(items), dtype=bool)
        links: list[tuple[int, int]] = []
        for column, item in enumerate(items):
            leader = index.get(item.terms.factor or item.terms.proxy or "", modelled)
            if column < modelled:
                self.factor[column], self.beta[column] = column, 1.0
            elif leader < modelled:
                self.factor[column], self.beta[column] = leader, item.terms.beta
            elif (inputs := inputs_of(item, universe)) and all(s in index for s in inputs):
                self.priced[column] = True
                links += [(column, index[symbol]) for symbol in inputs]
        self._user, self._input = np.array(links, dtype=np.intp).reshape(-1, 2).T
        self.borrows = (self.beta != 0) & (self.factor != np.arange(len(items)))
        self.covered = (self.beta != 0) | self.priced
        self.covered[self._user[self.beta[self._input] == 0]] = False
        self._own = np.array([item.kind != "cash" for item in items])

    def inputs_of(self, columns: Places) -> NDArray[np.bool_]:
        """The columns from which models price these."""
        used, inputs = np.zeros((2, len(self.priced)), dtype=bool)
        used[columns] = True
        inputs[self._input[used[self._user]]] = True
        return inputs

    def of(self, held: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """The holdings' own columns, those that price them, and the factors that move either."""
        needed = held & self._own
        needed[self._input[held[self._user]]] = True
        needed[self.factor[needed & self.borrows]] = True
        return needed
