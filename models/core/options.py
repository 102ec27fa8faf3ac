"""The options that a model spec can carry, and how their values are read."""

import math
import re
from dataclasses import dataclass

from models.core.errors import ModelError
from tailwatch_text.spelling import nearest

Value = str | bool | int | float

_WHOLE = re.compile(r"-?[0-9]{1,12}")
_DECIMAL = re.compile(r"-?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,3})?")


@dataclass(frozen=True)
class Option:
    """An option: one of `words`, a number from `low` to `high`, or with neither a symbol.

    `default` is written as a user would type it. Whole bounds ask for a whole number.
    """

    name: str
    default: str
    summary: str
    words: tuple[str, ...] = ()
    low: float | None = None
    high: float | None = None

    @property
    def allowed(self) -> str:
        """The allowed values, for people."""
        if self.high == math.inf:
            return "WHOLE" if isinstance(self.low, int) else "NUMBER"
        numbers = [] if self.low is None else [f"{self.low}..{self.high}"]
        return "|".join([*self.words, *numbers]) or "SYMBOL"

    def read(self, text: str) -> Value:
        """The value that `text` stands for."""
        word = text.lower()
        if word in self.words:
            return {"true": True, "false": False}.get(word, word)
        if self.low is not None and self.high is not None:
            whole = isinstance(self.low, int)
            if (_WHOLE if whole else _DECIMAL).fullmatch(text):
                number = int(text) if whole else float(text)
                if self.low <= number <= self.high:
                    return number
        elif not self.words:
            return text
        raise ModelError(
            f"{self.name} must be {self.allowed}, not {quoted(text)}{nearest(word, self.words)}"
        )


def choice(name: str, words: str, summary: str) -> Option:
    """An option with a few words for values, separated by `|`. The first is the default."""
    return Option(name, words.split("|")[0], summary, tuple(words.split("|")))


def quoted(text: str) -> str:
    """A user's text, cut short and escaped for a one-line message."""
    return repr(text if len(text) <= 40 else text[:40] + "...")
