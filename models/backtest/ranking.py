"""Putting models in order: first by the gate, then by a loss."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from models.backtest import losses
from models.backtest.confidence_set import CONFIDENCE, set_p_values
from models.backtest.records import Rolled
from models.backtest.score import Score, score
from models.core.returns import Floats

_MIN_DAYS_FOR_SET = 50


@dataclass(frozen=True, eq=False)
class Rank:
    """One model's place at one level.

    `in_confidence_set` is None where the models can't be compared day by day, and
    `sener_share` is the model's share of all the models' penalty measures.
    """

    model: str
    level: float
    rank: int
    score: Score
    in_confidence_set: bool | None
    sener_share: float | None


def rank(records: Mapping[str, Rolled], column: int, level: float, loss: str) -> list[Rank]:
    """Models that pass come first, each group by `loss`. `column` is the level's in the records.

    A model that missed days comes after those that didn't, since its loss is over other days.
    """
    scores = {
        model: score(
            r.pnl, r.var[:, column], r.es[:, column], level,
            gross=r.gross, probabilities=r.probabilities,
        )
        for model, r in records.items()
    }  # fmt: skip

    def place(model: str) -> tuple[bool, bool, float]:
        value = scores[model]["losses"][loss]
        missed = records[model].missed > 0
        return not scores[model]["passed"], missed, math.inf if value is None else value

    whole = {model: record for model, record in records.items() if not record.missed}
    members = _members(whole, column, level, loss)
    penalties = {model: found["losses"]["sener"] for model, found in scores.items()}
    total = sum(penalty or 0.0 for penalty in penalties.values())
    return [
        Rank(
            model,
            level,
            position,
            scores[model],
            members.get(model),
            penalties[model] / total if total and penalties[model] is not None else None,
        )
        for position, model in enumerate(sorted(records, key=place), 1)
    ]


def _members(
    records: Mapping[str, Rolled], column: int, level: float, loss: str
) -> dict[str, bool]:
    daily = {model: _daily(record, column, level, loss) for model, record in records.items()}
    daily = {model: days for model, days in daily.items() if np.isfinite(days).all()}
    pnl = [records[model].pnl for model in daily]
    if len(pnl) < 2 or len(pnl[0]) < _MIN_DAYS_FOR_SET:
        return {}
    if not all(np.array_equal(pnl[0], other) for other in pnl):
        return {}
    included = set_p_values(np.column_stack([*daily.values()])) >= 1 - CONFIDENCE
    return dict(zip(daily, included.tolist(), strict=True))


def _daily(record: Rolled, column: int, level: float, loss: str) -> Floats:
    """Şener's measure is no sum over days, so the quantile loss stands in for it."""
    pnl, var = record.pnl, record.var[:, column]
    if loss == "fz0":
        return losses.fz0_loss(pnl, var, record.es[:, column], level)
    if loss == "lopez":
        return losses.lopez_loss(pnl, var, record.gross)
    return losses.quantile_loss(pnl, var, level)
