"""The error for a user's mistake."""


class InputError(ValueError):
    """Bad input or usage. The message names the file, line or key, and the cause."""
