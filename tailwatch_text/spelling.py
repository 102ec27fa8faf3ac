"""Finding the name that someone meant."""

import difflib
from collections.abc import Iterable


def closest(name: str, known: Iterable[str]) -> str | None:
    """The known name that is most like `name`, in any letter case, if one is like it at all."""
    folded = {candidate.casefold(): candidate for candidate in sorted(known)}
    close = difflib.get_close_matches(name[:80].casefold(), folded, 1)
    return folded[close[0]] if close else None


def nearest(name: str, known: Iterable[str]) -> str:
    """A suggestion to end a message with, or nothing."""
    meant = closest(name, known)
    return "" if meant is None else f"; did you mean {meant!r}?"
