"""A book's models through time: their refits, their fallbacks, and filtering them again."""

import copy
from collections.abc import Callable

from msgspec.structs import replace

from models.contract import Day, Fitted
from models.schedule import Fallback, Lineup, Schedule, Standing, Stored
from monitor.engine.events import FailureData, Outbox, RefitData
from monitor.engine.market.market import Market
from monitor.engine.measure.fitting import Refitter, refit_inline, start_fits

ANCHOR_EVERY = 20
"""Closes between the saved model states from which a correction filters again."""


class Models(Schedule):
    """`anchors` are older lineups, in order."""

    def __init__(
        self,
        market: Market,
        lineup: Lineup,
        anchors: list[Lineup],
        fallbacks: dict[str, Fallback],
        unsound: list[str],
        refitter: Refitter,
    ) -> None:
        super().__init__(lineup, fallbacks, unsound)
        self.market, self.anchors, self.refitter = market, anchors, refitter
        self._refits: Callable[[], dict[str, Standing]] = dict

    def frozen(self, market: Market) -> "Models":
        models = copy.copy(self)
        models.market, models.unsound = market, list(self.unsound)
        return models

    def fallback(self, spec: str) -> Fitted | None:
        """A model's last sound fit, stepped up to the last close."""
        kept = self.fallbacks.get(spec)
        if kept is None or kept.session < self.market.past.sessions[0]:
            return None
        return self.caught_up(kept, self.market.day_of).state.fitted

    def kept(self, state: Stored) -> Stored:
        return state.shelved()

    def configure(self, *, still_fit: bool) -> None:
        """Fit the settings' models that have no state. One that fails is tried at each refit."""
        config, standing = self.market.config, self.lineup.models
        specs = config.models
        kept = {s: standing[s] for s in specs if still_fit and s in standing and standing[s].state}
        fits = self._fits([spec for spec in specs if spec not in kept], self.lineup.session) | kept
        self.lineup = replace(self.lineup, models={spec: fits[spec] for spec in specs})
        self.fallbacks = {spec: each for spec, each in self.fallbacks.items() if spec in kept}
        if len(kept) < len(specs):
            self.anchors = [self.lineup.shelved()]
        else:
            self.anchors = [
                replace(a, models={s: a.models[s] for s in specs}) for a in self.anchors
            ]

    def start_refits(self) -> None:
        """Start the refits that are due. After a restart this starts the same ones again."""
        self._refits = dict
        if self.lineup.due:
            window, day = self.market.window(self.lineup.session)
            self._refits = start_fits(self.lineup.models, window, day, self.refitter)

    def step(self, day: Day, out: Outbox) -> None:
        """Take the open day's close, and adopt the refits that were started at the last."""
        refitted = self._refits()
        self.close(day, self.market.config.refit, refitted)
        for spec in refitted:
            self.announce_fit(spec, self.market.close, out)
        if self.lineup.session - self.anchors[-1].session >= ANCHOR_EVERY:
            self.anchors = [self.anchors[-1], self.lineup.shelved()]

    def announce_fit(self, spec: str, time: float, out: Outbox) -> None:
        standing = self.lineup.models[spec]
        if standing.failure or standing.state is None:
            failure = FailureData(spec, standing.fit, standing.failure)
            return out.emit("model.failed", time, (spec, time), failure)
        fitted = standing.state.fitted
        estimates = fitted.estimates()
        data = RefitData(spec, standing.fit, estimates.params, estimates.series, fitted.warnings)
        out.emit("model.refitted", time, (spec, time), data)

    def note_failure(self, spec: str, reason: str, out: Outbox) -> None:
        """The current fit has failed to give a forecast."""
        if self.mark_unsound(spec):
            data = FailureData(spec, self.lineup.models[spec].fit, reason)
            out.emit("model.failed", self.market.today.start, (spec, data.fit), data)

    def refilter(self, session: int) -> None:
        """Run the models again, refits and all, from the last state saved before `session`."""
        market, earlier = self.market, [a for a in self.anchors if a.session < session]
        lineup = earlier[-1] if earlier else self._fitted_afresh(self.anchors[0])
        anchors = {anchor.session: anchor for anchor in self.anchors}
        while True:
            if lineup.session in anchors:
                anchors[lineup.session] = lineup
            if lineup.session == self.lineup.session:
                break
            refitted = self._fits(list(lineup.models), lineup.session) if lineup.due else {}
            lineup = lineup.stepped(
                market.day_of(lineup.session + 1), market.config.refit, refitted
            )
        self.lineup, self.anchors = lineup, [anchor.shelved() for anchor in anchors.values()]
        self.start_refits()

    def _fits(self, specs: list[str], session: int) -> dict[str, Standing]:
        return start_fits(specs, *self.market.window(session), refit_inline)()

    def _fitted_afresh(self, anchor: Lineup) -> Lineup:
        models = {
            spec: new if new.state else replace(anchor.models[spec], failure=new.failure)
            for spec, new in self._fits(list(anchor.models), anchor.session).items()
        }
        return replace(anchor, models=models)
