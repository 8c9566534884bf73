"""What jaxrel raises and warns with."""


class DataError(ValueError):
    """The data cannot be used as it is. The message names the place, the cause and the fix."""


class ModelError(ValueError):
    """The model, or what was asked of it, makes no sense. The message says what would."""


class FitWarning(UserWarning):
    """A result was returned, but there is a reason to doubt it."""
