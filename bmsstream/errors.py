"""The exception that bad input raises, and the warning that doubtful input gives."""


class InputError(ValueError):
    """Input that cannot be used. The message names the file, the place, the cause and the remedy."""


class EstimateWarning(UserWarning):
    """The estimates go on, but something about the input makes them doubtful. The message names the likely cause."""
