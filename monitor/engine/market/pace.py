"""How often a book usually gets a price, so that a feed that stops is noticed early."""

import math

from msgspec import Struct

SHORTEST_SILENCE_SECONDS = 20.0
_TIMES_USUAL = 5.0
_FEWEST_GAPS = 5
_MEMORY_SECONDS = 600.0


class Pace(Struct):
    """`heard` is when the last price was sent on, by the wall clock.

    The usual gap is Σgap² ÷ Σgap, the length of the gap that a random moment falls in, so a feed
    that comes in bursts is judged by the pauses between them.
    """

    heard: float = 0.0
    gaps: int = 0
    total: float = 0.0
    squares: float = 0.0

    @property
    def longest_silence(self) -> float | None:
        """The longest that is nothing unusual, or None until the pace is known."""
        if self.gaps < _FEWEST_GAPS:
            return None
        return max(SHORTEST_SILENCE_SECONDS, _TIMES_USUAL * self.squares / self.total)

    def hear(self, time: float) -> None:
        if self.heard and time > self.heard:
            # A night or an outage must not teach that silence is usual.
            gap = min(time - self.heard, self.longest_silence or _MEMORY_SECONDS)
            kept = math.exp(-gap / _MEMORY_SECONDS)
            self.gaps += 1
            self.total, self.squares = kept * self.total + gap, kept * self.squares + gap * gap
        self.heard = max(self.heard, time)
