"""What the day's trades have done to one quantity, and when."""

from array import array
from bisect import bisect_right

import numpy as np


class Booked:
    """In order of time, so that a late message reads only what came after it."""

    __slots__ = ("_sizes", "_times", "largest")

    def __init__(self) -> None:
        self._times, self._sizes, self.largest = array("d"), array("d"), 0.0

    def add(self, time: float, quantity: float) -> None:
        place = bisect_right(self._times, time)
        self._times.insert(place, time)
        self._sizes.insert(place, quantity)
        self.largest = max(self.largest, abs(quantity))

    def after(self, time: float) -> float:
        return float(np.frombuffer(self._sizes)[bisect_right(self._times, time) :].sum())
