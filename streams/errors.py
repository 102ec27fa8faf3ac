"""The transport's errors."""

import logging


class StreamError(RuntimeError):
    """Kafka, or what is stored in it, keeps us from going on. The message says what to do."""


class SettingsError(StreamError):
    """A setting, secret or certificate is missing or wrong: trying again won't help."""


class Unreadable(StreamError):
    """Stored state is corrupt or from a newer release. It must be left as it is."""


class TooNew(Unreadable):
    """Stored state is sound, but from a newer release."""


class Refusal(Exception):
    """A message can't be used. `cause` is one of CAUSES, and the text is the reason.

    `symbol` is the instrument of a refused tick, if that much could be read.
    """

    def __init__(self, cause: str, reason: str, symbol: str | None = None) -> None:
        super().__init__(reason)
        self.cause, self.symbol = cause, symbol

    @classmethod
    def of(cls, error: Exception) -> "Refusal":
        """The refusal of a message whose handling raised `error`, foreseen or not."""
        if isinstance(error, Refusal):
            return error
        logging.getLogger("tailwatch").error("a message is set aside", exc_info=error)
        return cls("internal", f"handling it failed: {error!r:.200}")


CAUSES = ("malformed", "oversized", "price", "future", "late", "unknown", "conflict", "internal")
