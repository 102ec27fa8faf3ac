"""Jumps that change a price's scale and not its worth: splits, other units and stray prices.

A crash is told from a split by its size, which is seldom a round ratio; by the wild days that
follow it; and by the other instruments, which fall too.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from monitor.files.history.screening.findings import Closes, Finding, Repair

_SPLITS: tuple[float, ...] = (
    1.5,
    *range(2, 11),
    12,
    15,
    16,
    20,
    25,
    30,
    35,
    40,
    50,
    60,
    70,
    75,
    80,
    150,
    200,
    250,
)
_UNITS: tuple[float, ...] = (100, 1000, 10_000, 1_000_000)
_SMALLEST, _INCREDIBLE = math.log(1.1), math.log(5)
_AROUND, _BRIEF = 30, 5

Crowd = Callable[[np.datetime64, float], bool]
"""Whether most other instruments also moved sharply on the day of a log return."""


@dataclass(frozen=True)
class _Jump:
    """The log return `move` into `row`, where a usual one is `usual`.

    `ratio` is the round number by which it multiplies the price, if there is one.
    """

    row: int
    move: float
    usual: float
    ratio: float | None

    @property
    def times(self) -> float:
        return round(max(self.ratio, 1 / self.ratio), 6) if self.ratio else 0.0

    def undoes(self, earlier: "_Jump") -> bool:
        if self.move * earlier.move > 0:
            return False
        days, smaller = self.row - earlier.row, min(abs(self.move), abs(earlier.move))
        if days == 1 and smaller > _INCREDIBLE:
            return True
        if self.times == earlier.times > 0:
            return days <= _BRIEF or self.times in (10, *_UNITS)
        left = abs(self.move + earlier.move)
        return days <= _BRIEF and left < min(4 * self.usual * math.sqrt(days + 1), smaller / 4)


def scale_changes(closes: Closes, crowd: Crowd) -> list[Finding]:
    """For prices that are all above zero. The last ones set the scale, unless they are few."""
    jumps, count = _jumps(closes, crowd), len(closes.prices)
    findings: list[Finding] = []
    while jumps:
        jump = jumps.pop()
        back = bool(jumps) and jump.undoes(jumps[-1])
        few = count - jump.row <= min(_AROUND, jump.row - 1) and not findings
        if jump.times in _UNITS and few and not (back and jump.row - jumps[-1].row <= _AROUND):
            findings.append(_stretch(closes, jump, count))
        elif back:
            findings.append(_stretch(closes, jumps.pop(), jump.row))
        elif jump.ratio:
            findings.append(_lasting(closes, jump))
        elif abs(jump.move) > _INCREDIBLE:
            day = closes.days[jump.row]
            cause = f"{_move(closes, jump)}: check that price, which may be another instrument's"
            findings.append(Finding(closes.symbol, str(day), day, day, cause))
    return findings[::-1]


def _jumps(closes: Closes, crowd: Crowd) -> list[_Jump]:
    moves = np.diff(np.log(closes.prices), prepend=np.nan)
    sizes, waits = np.abs(moves), np.diff(closes.days, prepend=closes.days[:1]).astype(int)
    ordinary, jumps = sizes < _SMALLEST, []
    for row in np.flatnonzero(sizes >= _SMALLEST).tolist():
        around = slice(max(row - _AROUND, 1), row + _AROUND)
        near = np.sort(sizes[around][sizes[around] < _INCREDIBLE])
        # Without the largest few, among which are this jump and its return.
        near = near[: max(np.count_nonzero(ordinary[around]), len(near) - 3)]
        usual = max(1.25 * near.mean(), 0.004) if len(near) >= 5 else 0.03
        usual *= math.sqrt(max(waits[row] / max(4, 2 * np.median(waits[around])), 1))
        alone = sizes[row] > 8 * usual and not crowd(closes.days[row], moves[row])
        if alone or sizes[row] > _INCREDIBLE:
            before, after = sizes[around.start : row], sizes[row + 1 : row + 1 + _BRIEF]
            calm = not (len(before) and len(after)) or (
                np.median(after) < 3 * max(np.median(before), 0.004)
            )
            jumps.append(_Jump(row, moves[row], usual, _round_ratio(moves[row], usual, calm)))
    return jumps


def _round_ratio(move: float, usual: float, calm: bool) -> float | None:
    """The ratio that leaves an ordinary day's move. Real falls of a third are the least rare."""
    size = abs(move)
    times = min(_UNITS, key=lambda unit: abs(math.log(unit) - size))
    if abs(math.log(times) - size) > 0.2:
        times = min(_SPLITS, key=lambda split: abs(math.log(split) - size))
        room = min(4 * usual, 0.05 * times, 0.2) if calm or times > 3 else min(2 * usual, 0.04)
        if times < 2:
            room = min(2.5 * usual, 0.035) if calm and size > 12 * usual else 0
        if abs(math.log(times) - size) >= room:
            return None
    return times if move > 0 else 1 / times


def _move(closes: Closes, jump: _Jump) -> str:
    before, price = closes.prices[jump.row - 1 : jump.row + 1]
    return f"{closes.symbol} is {price:g} on {closes.days[jump.row]}, after {before:g}"


def _lasting(closes: Closes, jump: _Jump) -> Finding:
    assert jump.ratio
    day, times = closes.days[jump.row], jump.times
    new, old = (3, 2) if times == 1.5 else (round(times), 1)
    if times in _UNITS:
        what = f"a change of unit{', as between pounds and pence' * (times == 100)}"
    elif jump.move < 0:
        what = f"a {new}-for-{old} split that the earlier prices don't allow for"
    else:
        what = f"a {old}-for-{new} reverse split that the earlier prices don't allow for"
    effect = f"the earlier prices are {'divided' if jump.move < 0 else 'multiplied'} by {times:,g}"
    repair = Repair(effect, closes.days[: jump.row], jump.ratio)
    cause = f"{_move(closes, jump)}: that looks like {what}"
    return Finding(closes.symbol, str(day), day, day, cause, repair)


def _stretch(closes: Closes, jump: _Jump, stop: int) -> Finding:
    """The prices from a jump up to the row `stop` are out of scale."""
    days, back = closes.days[jump.row : stop], closes.days[min(stop, len(closes.days) - 1)]
    if len(days) == 1 and jump.times not in _UNITS:
        what, repair = "It looks like a stray one", Repair("the row is dropped", days, np.nan)
    elif jump.ratio is None or jump.times < 2:
        what = f"The {len(days)} up to {days[-1]} look like stray ones"
        repair = Repair("the rows are dropped", days, np.nan)
    else:
        which = "It looks" if len(days) == 1 else f"Up to {days[-1]}, {len(days):,} prices look"
        units = "pounds among pence" if jump.move < 0 else "pence among pounds"
        what = f"{which} {jump.times:,g} times too {'low' if jump.move < 0 else 'high'}"
        what += f", like {units}" * (jump.times == 100)
        verb = "multiplied" if jump.move < 0 else "divided"
        effect = f"{'it is' if len(days) == 1 else 'they are'} {verb} by {jump.times:,g}"
        repair = Repair(effect, days, 1 / jump.ratio)
    cause = f"{_move(closes, jump)}: check that price. {what}"
    return Finding(closes.symbol, str(days[0]), days[0], back, cause, repair)
