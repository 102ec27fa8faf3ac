"""From the caller's columns to the factors that a joint model is fitted to, and back."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from models.core.returns import Floats, Returns

_SAME = 1e-9


@dataclass(frozen=True, eq=False)
class Factors:
    """Factors are in the order of their symbols. Columns that are the same share one.

    `column` gives each of the caller's columns its factor, or -1 if it never moved, and `source`
    gives each factor its first column.
    """

    symbols: tuple[str, ...]
    logs: NDArray[np.bool_]
    column: NDArray[np.int64]
    source: NDArray[np.int64]

    @classmethod
    def of(cls, returns: Returns) -> "Factors":
        filled = np.nan_to_num(returns.values)
        sizes = np.abs(filled).max(axis=0)
        marks = np.cos(np.arange(len(filled))) @ filled
        column = np.full(len(sizes), -1)
        source: list[int] = []
        for i in sorted(np.flatnonzero(sizes).tolist(), key=returns.symbols.__getitem__):
            near = _SAME * sizes[i]
            alike = np.flatnonzero((np.abs(marks - marks[i]) <= near * len(filled)) & (column >= 0))
            twins = (j for j in alike.tolist() if _same(returns, i, j, near))
            column[i] = next((column[j] for j in twins), len(source))
            if column[i] == len(source):
                source.append(i)
        return cls(returns.symbols, returns.logs, column, np.array(source, dtype=np.int64))

    @cached_property
    def names(self) -> tuple[str, ...]:
        """Each factor's symbol."""
        return tuple(self.symbols[i] for i in self.source)

    def gathered(self, values: Floats) -> Floats:
        """A day's returns by factor. A twin stands in for a column that has no price."""
        found = values[self.source]
        for i in self._twins:
            if np.isnan(found[self.column[i]]):
                found[self.column[i]] = values[i]
        return found

    def spread(self, values: Floats, constant: float = 0.0) -> Floats:
        """Values by factor, along the last axis, for each of the caller's columns."""
        padded = np.concatenate([values, np.full((*values.shape[:-1], 1), constant)], axis=-1)
        return padded.take(self.column, axis=-1)

    def surprises(self, values: Floats) -> list[str]:
        """Warnings for a day that contradicts the fit: a constant moves, or twins part."""
        if len(self.source) == len(self.symbols):
            return []
        expected = self.spread(self.gathered(values))
        return [
            f"{self.symbols[i]} has begun to move on its own, which counts from the next refit"
            for i in np.flatnonzero(np.abs(values - expected) > 1e-6 * np.abs(values + expected))
        ]

    @cached_property
    def _twins(self) -> list[int]:
        merged = set(np.flatnonzero(self.column >= 0).tolist()) - set(self.source)
        return sorted(merged, key=self.symbols.__getitem__)


def _same(returns: Returns, i: int, j: int, near: float) -> bool:
    return returns.logs[i] == returns.logs[j] and np.allclose(
        returns.values[:, i], returns.values[:, j], rtol=0, atol=near, equal_nan=True
    )
