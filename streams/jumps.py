"""The filter for wild prices: a jump waits for the next tick to confirm it or not."""

import math

import msgspec

from streams.errors import Refusal

DAY_SECONDS = 86_400.0
DEFAULT_MAX_JUMP = 0.15
SMALLEST_PRICE = 1e-15
"""Under log returns. With the largest price that a message can have, every ratio is finite."""


class Band(msgspec.Struct, frozen=True):
    """How far a symbol's price may move unconfirmed, and the price that it starts from.

    Between ticks that follow at once it is `max_jump`: a share of the price, or of `scale`
    for a price that can reach zero. It widens with the square root of the time between the
    ticks, to 11 times that after a day, which a slipped decimal point still exceeds.
    """

    max_jump: float
    scale: float | None = None
    price: float = math.nan
    time: float = 0.0

    def distance(self, first: float, second: float) -> float:
        """A move, as a multiple of the narrowest band."""
        if self.scale is not None:
            return abs(second - first) / (self.max_jump * self.scale)
        if first < SMALLEST_PRICE or second < SMALLEST_PRICE:
            return math.inf
        return abs(math.log(second / first)) / math.log1p(self.max_jump)

    def allows(self, first: float, second: float, seconds: float = DAY_SECONDS) -> bool:
        width = 1 + 10 * math.sqrt(min(abs(seconds) / DAY_SECONDS, 1))
        return not self.distance(first, second) > width  # NaN: nothing to compare with yet


class Suspect(msgspec.Struct, frozen=True):
    time: float
    price: float
    offset: int


class Reference(msgspec.Struct, gc=False):
    """A symbol's last good tick, and the jump from it that awaits confirmation.

    A move within `price * share + points` is sure to pass, so the hot path looks no further.
    """

    symbol: str
    price: float
    time: float
    suspect: Suspect | None = None
    share: float = 0.0
    points: float = -1.0

    def arm(self, band: Band) -> None:
        if self.suspect is not None:
            self.share, self.points = 0.0, -1.0
        elif band.scale is None:
            self.share, self.points = 0.99 * band.max_jump / (1 + band.max_jump), 0.0
        else:
            self.share, self.points = 0.0, 0.99 * band.max_jump * band.scale

    def judge(self, band: Band, tick: Suspect) -> list[tuple[Suspect, Refusal | None]]:
        """The ticks that this one settles, itself perhaps among them, and why any is refused."""
        if band.scale is None and tick.price < SMALLEST_PRICE:
            hint = 'if it can be, set returns = "difference" for it in the desk file'
            return [(tick, Refusal("price", f"{self.symbol} is priced {tick.price:g}; {hint}"))]
        suspect = self.suspect
        if tick.time < (suspect or self).time:
            sound = band.allows(self.price, tick.price, tick.time - self.time)
            return [(tick, None if sound else self._wild(tick))]
        settled: list[tuple[Suspect, Refusal | None]] = []
        if suspect is not None:
            if (tick.time, tick.price) == (suspect.time, suspect.price):
                return []  # A message delivered twice confirms nothing.
            if self._confirms(band, suspect, tick):
                self.price, self.time = suspect.price, suspect.time
                settled.append((suspect, None))
            else:
                settled.append((suspect, self._wild(suspect)))
        if band.allows(self.price, tick.price, tick.time - self.time):
            self.price, self.time, self.suspect = tick.price, tick.time, None
            settled.append((tick, None))
        else:
            self.suspect = tick
        self.arm(band)
        return settled

    def _confirms(self, band: Band, suspect: Suspect, tick: Suspect) -> bool:
        nearer = band.distance(suspect.price, tick.price) < band.distance(self.price, tick.price)
        # In a crash the next tick can be another whole jump away, on the same side.
        return nearer and (
            band.allows(suspect.price, tick.price, tick.time - suspect.time)
            or (band.allows(self.price, suspect.price) and band.allows(self.price, tick.price))
        )

    def _wild(self, tick: Suspect) -> Refusal:
        return Refusal(
            "price",
            f"{self.symbol} jumped from {self.price:.10g} to {tick.price:.10g}, "
            "and no later tick confirmed it",
        )
