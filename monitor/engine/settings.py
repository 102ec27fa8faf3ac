"""The configuration that a book's state was built under."""

from functools import cached_property

import numpy as np
from msgspec import Struct

from models.core.returns import Floats
from monitor.desk.calendar import Calendar, calendar_for
from monitor.desk.config import BookConfig
from monitor.desk.groups import Groups
from monitor.desk.sessions import Sessions
from monitor.instruments.universe import Universe
from monitor.instruments.valuer import Valuer


class Settings(Struct, frozen=True, dict=True):
    """`digest` names them. The last `adopted` instruments were brought by messages."""

    config: BookConfig
    universe: Universe
    digest: str
    adopted: int = 0

    @cached_property
    def calendar(self) -> Calendar:
        return calendar_for(self.config.hours)

    @cached_property
    def valuer(self) -> Valuer:
        return Valuer(self.universe, self.calendar)

    @cached_property
    def listed(self) -> int:
        """How many of the instruments are the desk file's."""
        return len(self.universe.instruments) - self.adopted

    @cached_property
    def stale_after(self) -> Floats:
        own = (item.stale_after for item in self.universe.instruments)
        return np.array([self.config.stale_after if each is None else each for each in own])

    @cached_property
    def sessions(self) -> Sessions:
        return Sessions(self.config, self.valuer.index)

    @cached_property
    def groups(self) -> dict[str, Groups]:
        """By symbol, and by each tag that an instrument or a limit has."""
        limits = (limit for each in self.config.portfolios.values() for limit in each.limits)
        tags = {tag for item in self.universe.instruments for tag in item.tags}
        tags |= {"symbol", *(limit.by for limit in limits if limit.by)}
        return {by: Groups(self.config, self.universe, by) for by in sorted(tags)}
