"""The transport's errors."""


class StreamError(RuntimeError):
    """Kafka, or what is stored in it, keeps us from going on. The message says what to do."""
