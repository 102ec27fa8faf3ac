"""Warnings about input, which a stream would otherwise repeat with every message."""

import logging

log = logging.getLogger("tailwatch")

MAX_NOTICES = 200


class Notices:
    """Logs each different warning once, after the name of the file or topic that it is about."""

    def __init__(self, about: str = "") -> None:
        self.about = about
        self._said: set[str] = set()

    def __call__(self, text: str) -> None:
        if text in self._said or len(self._said) > MAX_NOTICES:
            return
        self._said.add(text)
        if len(self._said) > MAX_NOTICES:
            text = f"there are more than {MAX_NOTICES} warnings, and the rest are left out"
        log.warning("%s%s", f"{self.about}: " if self.about else "", text)
