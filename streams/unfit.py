"""Noticing that a topic's layout, or the desk's symbols, fit none of its messages."""

import contextlib
import logging
import math
import time
from collections.abc import Callable

from streams.errors import Refusal

log = logging.getLogger("tailwatch")

# A feed starts with a few acknowledgements and heartbeats.
PATIENCE_MESSAGES, PATIENCE_SECONDS = 20, 5.0


class Unfit:
    """Warns once, unless a message is of use first."""

    def __init__(self, topic: str, kind: str) -> None:
        self._topic, self._kind = topic, kind
        self._ignored, self._since = 0, math.inf
        self._why = ""
        self.settled = False

    def note(self, used: int, ignored: int, why: Callable[[], str]) -> None:
        """Take a poll's counts. `why` explains its last ignored message."""
        if used:
            self.settled = True
            return
        if ignored:
            self._ignored += ignored
            self._since = min(self._since, time.monotonic())
            with contextlib.suppress(Refusal):
                self._why = why()
        if self._ignored >= PATIENCE_MESSAGES or time.monotonic() > self._since + PATIENCE_SECONDS:
            self.settled = True
            log.warning(
                "no %s was found on %s: every message so far is ignored. In the last, %s",
                *(self._kind, self._topic, self._why),
            )
