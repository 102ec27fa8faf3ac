"""Publishing the official forecasts for the open day."""

from collections.abc import Iterator

from msgspec.structs import replace

from monitor.engine import archive
from monitor.engine.doubts import official_doubts
from monitor.engine.figures import Figure
from monitor.engine.state import State
from monitor.engine.view import View


def official_view(state: State) -> View:
    return View(state, state.today.market.previous)


def issue_forecasts(state: State, view: View, time: float) -> None:
    """Publish each forecast that is new, or differs from the one that stands for the day."""
    before, state.official = state.official, {}
    day, changed = state.today.day, False
    for figure in _figures(state, view):
        old = before.get(figure.key)
        if old is not None and replace(figure, config=old.config, revision=old.revision) == old:
            state.official[figure.key] = old
            continue
        figure = replace(figure, revision=old.revision + 1 if old else 1)
        state.official[figure.key], changed = figure, True
        about = (*figure.key, day, figure.revision, figure.fit)
        state.out.emit("forecast", time, about, figure.described(day))
    if changed:
        state.today.issue += 1
        archive.file_forecasts(state)


def _note_failure(state: State, spec: str, reason: str) -> None:
    if spec not in state.today.unsound:
        state.today.unsound.append(spec)
        data = {"model": spec, "fit": state.lineup.models[spec].fit, "reason": reason}
        state.out.emit("model.failed", state.today.start, (spec, data["fit"]), data)


def _figures(state: State, view: View) -> Iterator[Figure]:
    config = state.config
    for portfolio in config.portfolios:
        held = state.positions.held[state.positions.row[portfolio]]
        for spec in config.models:
            risks = view.risks(spec, held, config.levels)
            doubts = official_doubts(state, portfolio, spec)
            fit = state.lineup.models[spec].fit
            if view.failure and fit:
                _note_failure(state, spec, view.failure)
            if view.failure and not isinstance(risks, str):
                fit = state.spares[spec].fit
                doubts += (f"the last refit failed, so the fit {fit} stands: {view.failure}",)
            made_by = fit, state.terms.digest
            for place, level in enumerate(config.levels):
                key = portfolio, spec, level
                if isinstance(risks, str):
                    yield Figure(*key, None, None, risks, *made_by, (*doubts, risks))
                else:
                    risk = risks[place]
                    es = None if risk.es is None else float(risk.es)
                    yield Figure(*key, float(risk.var), es, risk.reason, *made_by, doubts)
