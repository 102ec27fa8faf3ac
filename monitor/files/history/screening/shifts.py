"""Series whose dates are a day off, as when a local midnight is written in another time zone.

A market that trades from Sunday to Thursday looks the same, and one that closes earlier follows
another's moves by a day. So a series is early only if it fits its neighbours better when moved.
"""

from collections.abc import Sequence

import numpy as np

from models.core.returns import Floats
from models.core.trading_days import weekdays_of
from monitor.files.history.prices import Days
from monitor.files.history.screening.findings import Closes, Finding, Repair

_FEWEST_DAYS, _RECENT_DAYS, _MOST_PARTNERS = 20, 750, 100
_MONDAY, _FRIDAY, _SATURDAY, _SUNDAY = 0, 4, 5, 6


def shifted_dates(series: Sequence[Closes]) -> list[Finding]:
    series = [closes for closes in series if len(closes.days) > _FEWEST_DAYS]
    suspects = {closes.symbol: found for closes in series if (found := _odd_weeks(closes))}
    usual = [closes for closes in series if closes.symbol not in suspects]
    findings = []
    for closes in series:
        if repair := suspects.get(closes.symbol):
            findings += _by_weekdays(closes, repair, usual[:_MOST_PARTNERS])
    return findings + _by_moves(usual)


def _odd_weeks(closes: Closes) -> Repair | None:
    """The move of the weeks that have a Sunday for their Friday, or a Saturday for their Monday.

    Summer time shifts only some weeks. One that shows neither day goes with the one before it.
    """
    weekdays = weekdays_of(closes.days)
    for step, extra, lost in ((1, _SUNDAY, _FRIDAY), (-1, _SATURDAY, _MONDAY)):
        if not (weekdays == extra).any():
            continue
        weeks = np.unique((closes.days.astype(int) + 3 + step) // 7, return_inverse=True)[1]
        has = np.zeros((weeks[-1] + 1, 7), dtype=bool)
        has[weeks, weekdays] = True
        usual = has[:, lost] | has[:, _SATURDAY + _SUNDAY - extra]
        telling = np.flatnonzero(usual | has[:, extra])
        latest = telling[np.maximum(telling.searchsorted(np.arange(len(has)), "right") - 1, 0)]
        days = closes.days[~usual[latest][weeks]]
        if len(days) >= _FEWEST_DAYS:
            effect = f"those prices are dated a day {'later' if step > 0 else 'earlier'}"
            return Repair(effect, days, moved=days + step)
    return None


def _by_weekdays(closes: Closes, repair: Repair, partners: Sequence[Closes]) -> list[Finding]:
    assert repair.moved is not None
    early = repair.moved[0] > repair.days[0]
    evidence = "it has Sundays and no Fridays" if early else "it has Saturdays and no Mondays"
    if partners:
        theirs = [_moves(partners, days) for days in (repair.days, repair.moved)]
        own = _moves([closes], repair.days)
        (now, _), (then, counts) = (_correlations(own, other) for other in theirs)
        gain = (np.abs(then) - np.abs(now))[0] * np.sqrt(counts[0])
    if partners and gain.max() > 4:
        evidence += f", and moves a day {'before' if early else 'after'} "
        evidence += partners[int(gain.argmax())].symbol
    elif early or len(repair.days) < len(closes.days) / 3:
        return []
    return [_finding(closes, repair, early, f"{evidence}, as if through a time zone")]


def _by_moves(series: Sequence[Closes]) -> list[Finding]:
    """Series that are a whole row off, and so follow another more closely than markets do."""
    if len(series) < 2:
        return []
    days = np.unique(np.concatenate([closes.days[-_RECENT_DAYS:] for closes in series]))
    days = days[weekdays_of(days) < _SATURDAY][-_RECENT_DAYS:]
    moves = _moves(series, days)
    partners = moves[:, :_MOST_PARTNERS]
    same = np.abs(_correlations(moves, partners)[0])
    links = []
    for own, theirs in ((moves[:-1], partners[1:]), (moves[1:], partners[:-1])):
        lagged, counts = _correlations(own, theirs)
        links.append((np.abs(lagged) > np.maximum(0.7, same + 0.4)) & (counts >= 3 * _FEWEST_DAYS))
    # Of two that disagree, the one that disagrees with more is off; else the one that foretells.
    quarrels = links[0].sum(axis=1) * 1.01 + links[1].sum(axis=1)
    findings = []
    for i in np.flatnonzero(quarrels).tolist():
        closes, early = series[i], bool(links[0][i].sum() >= links[1][i].sum())
        other = int(links[not early][i].argmax())
        if quarrels[i] > quarrels[other] or (i >= _MOST_PARTNERS and not quarrels[other]):
            week = "1111111" if (weekdays_of(closes.days) >= _SATURDAY).any() else "1111100"
            moved = np.busday_offset(closes.days, 1 if early else -1, weekmask=week)
            effect = f"its prices are dated a trading day {'later' if early else 'earlier'}"
            evidence = f"it moves a day {'before' if early else 'after'} {series[other].symbol}"
            findings.append(
                _finding(closes, Repair(effect, closes.days, moved=moved), early, evidence)
            )
    return findings


def _finding(closes: Closes, repair: Repair, early: bool, evidence: str) -> Finding:
    first, last = repair.days[[0, -1]]
    cause = (
        f"{closes.symbol}'s dates from {first} to {last} look a day {'early' if early else 'late'}"
        f": {evidence}"
    )
    return Finding(closes.symbol, "dates", first, last, cause, repair)


def _moves(series: Sequence[Closes], days: Days) -> Floats:
    """Each series' (columns) changes on these days, as ranks about 0; NaN where it has none."""
    table = np.full((len(days), len(series)), np.nan)
    for column, closes in enumerate(series):
        _, rows, own = np.intersect1d(days, closes.days[1:], True, return_indices=True)
        changes = np.diff(closes.prices)[own]
        ordered = np.sort(changes)
        ranks = ordered.searchsorted(changes) + ordered.searchsorted(changes, "right")
        table[rows, column] = ranks / max(len(changes), 1) - 1
    return table


def _correlations(one: Floats, other: Floats) -> tuple[Floats, Floats]:
    """Of each pair of columns, over the rows that both have; and how many those are."""
    a, b = np.nan_to_num(one), np.nan_to_num(other)
    has_a, has_b = 1.0 - np.isnan(one), 1.0 - np.isnan(other)
    spreads = np.sqrt(((a * a).T @ has_b) * (has_a.T @ (b * b)))
    return a.T @ b / np.where(spreads > 0, spreads, np.inf), has_a.T @ has_b
