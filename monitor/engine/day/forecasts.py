"""Publishing the official forecasts for the open day."""

from collections.abc import Iterator

from msgspec.structs import replace

from monitor.engine import archive
from monitor.engine.measure.figures import Figure
from monitor.engine.measure.view import View
from monitor.engine.state import BookState
from monitor.instruments.caveats import caveats


def issue_forecasts(state: BookState, view: View, time: float) -> None:
    """Publish each forecast that is new, or differs from the one that stands for the day."""
    published, day, changed = state.published, state.market.today.day, False
    before, published.forecasts = published.forecasts, {}
    for figure in _figures(state, view):
        old = before.get(figure.key)
        if old is not None and replace(figure, config=old.config, revision=old.revision) == old:
            published.forecasts[figure.key] = old
            continue
        figure = replace(figure, revision=old.revision + 1 if old else 1)
        published.forecasts[figure.key], changed = figure, True
        # Edits may take a portfolio out and put it back, and its count then starts again.
        again = [published.issue] if old is None and published.issue else []
        about = (*figure.key, day, figure.revision, figure.fit, *again)
        state.out.emit("forecast", time, about, figure.described(day))
    if changed:
        published.issue += 1
        archive.file_forecasts(state.portfolios, state.models, published, view, state.out)


def _figures(state: BookState, view: View) -> Iterator[Figure]:
    config, models, trust = state.market.config, state.models, state.trust
    for portfolio in config.portfolios:
        held = state.portfolios.held(portfolio)
        notes = caveats(state.market.valuer, held)
        for spec in config.models:
            risks = view.risks(spec, held, config.levels)
            doubts = trust.of_forecast(portfolio, models.lineup.models[spec])
            fit = models.lineup.models[spec].fit
            if view.failure and fit:
                models.note_failure(spec, view.failure, state.out)
            if view.failure and not isinstance(risks, str):
                fit = models.fallbacks[spec].fit
                doubts += (f"the last refit failed, so the fit {fit} stands: {view.failure}",)
            made_by = fit, state.market.settings.digest
            for place, level in enumerate(config.levels):
                key = portfolio, spec, level
                if isinstance(risks, str):
                    yield Figure(*key, None, None, risks, *made_by, (*doubts, risks))
                else:
                    risk = risks[place]
                    es = None if risk.es is None else float(risk.es)
                    yield Figure(*key, float(risk.var), es, risk.reason, *made_by, doubts, 1, notes)
