"""The transport's errors."""


class StreamError(RuntimeError):
    """Kafka, or what is stored in it, keeps us from going on. The message says what to do."""


class SettingsError(StreamError):
    """A setting, secret or certificate is missing or wrong: trying again won't help."""


class Unreadable(StreamError):
    """Stored state is corrupt or from a newer release. It must be left as it is."""


class TooNew(Unreadable):
    """Stored state is sound, but from a newer release."""


class Refusal(Exception):
    """A message can't be used. `cause` is one of CAUSES, and the text is the reason."""

    def __init__(self, cause: str, reason: str) -> None:
        super().__init__(reason)
        self.cause = cause


CAUSES = ("malformed", "oversized", "price", "future", "late", "unknown", "conflict")
