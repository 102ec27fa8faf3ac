"""The one error that the models raise on purpose."""


class ModelError(ValueError):
    """A spec or data that a model refuses. The message names the instrument and the cause."""
