"""What users are told when their input is wrong or doubtful."""

import warnings


class InputError(ValueError):
    """Bad input. The message is one line that names the file, the place, the cause and the remedy."""


class IncompleteError(InputError):
    """Some basins have no result. Those of the others have been written."""


class InputWarning(UserWarning):
    """Input that can be used, but that the user should look at."""


def without_remedy(error: InputError) -> str:
    """The message up to its last semicolon, for where something else is done about it."""
    return str(error).rpartition(";")[0] or str(error)


def warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=3)
