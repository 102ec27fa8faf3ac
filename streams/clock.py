"""Event time as one source has shown it, guarded against ticks stamped in the future."""

import math
from typing import Generic, TypeVar

from streams.jumps import DAY_SECONDS
from streams.routes import Routes

Item = TypeVar("Item")

LONG_LEAP_SECONDS = 30 * DAY_SECONDS
WITNESSES_OF_A_LONG_LEAP = 10


class EventClock(Generic[Item]):
    """A watermark, and the last close that it has passed by the grace period, for each book.

    A message that skips a whole trading day would close that day and make its ticks late. So
    it is held until the following ones show whether time really has moved on: one more for a
    leap of up to 30 days, and nine more for a longer one.
    """

    def __init__(self, routes: Routes) -> None:
        self.routes = routes
        self.watermark = min(route.start for route in routes.books.values())
        self.passed = {book: route.start for book, route in routes.books.items()}
        self.started = False
        self.held: list[tuple[float, Item]] = []
        self.next_pass = 0.0
        self._pass_closes()

    @property
    def horizon(self) -> float:
        """The latest time that is believed at once: the close of the next trading day."""
        return min(
            schedule.close_from(schedule.close_from(self.watermark) + 1)
            for schedule in self.routes.schedules
        )

    def restore(self, watermark: float, passed: dict[str, float]) -> None:
        """Carry on from a checkpoint, which may be from before a book was added or removed."""
        self.watermark = watermark
        self.passed = {book: passed.get(book, start) for book, start in self.passed.items()}
        self._pass_closes()

    def advance(self, time: float, *, close: bool = False) -> None:
        self.watermark = max(self.watermark, time)
        if close:
            for book, route in self.routes.books.items():
                self.passed[book] = max(self.passed[book], route.schedule.close_from(time))
        if close or self.watermark > self.next_pass:
            self._pass_closes()

    def offer(self, time: float, item: Item) -> list[Item]:
        """Queue a message, and return those held before that it shows to be misdated."""
        if self.held and time <= self.horizon and time < self.watermark:
            self.held.insert(0, (time, item))  # A straggler says nothing about the leap.
            return []
        limit = self.horizon if self.held and time <= self.horizon else time + DAY_SECONDS
        misdated = [held for when, held in self.held if when > limit]
        self.held = [entry for entry in self.held if entry[0] <= limit]
        self.held.append((time, item))
        return misdated

    def believed(self, *, ending: bool = False) -> tuple[float, Item] | None:
        """The next queued message whose time can be trusted. Advance to it before asking again."""
        if not self.held:
            return None
        time = self.held[0][0]
        long_leap = self.started and time - self.watermark > LONG_LEAP_SECONDS
        witnesses = WITNESSES_OF_A_LONG_LEAP if long_leap else 1 if ending else 2
        if time > self.horizon and len(self.held) < witnesses:
            return None
        self.started = True
        return self.held.pop(0)

    def disbelieve(self) -> list[Item]:
        """Give up the messages that are still held."""
        held, self.held = self.held, []
        return [item for _, item in held]

    def _pass_closes(self) -> None:
        self.next_pass = math.inf
        for book, route in self.routes.books.items():
            reached = route.schedule.close_before(self.watermark - route.grace_seconds)
            passed = self.passed[book] = max(self.passed[book], reached)
            due = route.schedule.close_from(passed + 1) + route.grace_seconds
            self.next_pass = min(self.next_pass, due)
