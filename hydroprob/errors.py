"""These errors and warnings tell users that their input is wrong or suspect."""

import warnings


class InputError(ValueError):
    """Raised for bad input. The message is one line that names the file, the place, the cause and the remedy."""


class IncompleteError(InputError):
    """Some basins have no result. Those of the others have been written."""


class FileInUseError(InputError):
    """Another program holds a file open, so that Windows will not replace it. `written` has the new content."""

    def __init__(self, path: object, written: object | None) -> None:
        instead = "" if written is None else f", so its new content is in {written}"
        super().__init__(
            f"{path}: it is open in another program or read-only, and still has its old content{instead}; close it "
            "before the next run"
        )


class StaleRecordError(InputError):
    """The record is older than the last forecast, so that forecast is kept."""

    def __init__(self, source: str, ends: str, last_issued: str) -> None:
        super().__init__(
            f"{source}: ends on {ends}, but the last forecast was issued on {last_issued}, and stays; give today's "
            f"record, or replay that day with issue_time={ends.replace(' ', 'T')}. If that last forecast had a wrong "
            "date, give the state before it from the folder earlier as state=, with that issue_time"
        )


class OverrideError(InputError):
    """A file of overrides is wrong. A bulletin that was already issued for the same `issue_time` stays."""

    def __init__(self, message: str, issue_time: str) -> None:
        super().__init__(message)
        self.issue_time = issue_time


class NewWarningError(InputError):
    """Signals that a warning is new or raised, if `alerts.exit_code=true`. It does not mean that the run failed."""


class InputWarning(UserWarning):
    """Input that can be used, but that the user should look at."""


def without_remedy(error: InputError) -> str:
    """Return the message up to its last semicolon, for callers that handle the error in another way."""
    return str(error).rpartition(";")[0] or str(error)


def warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=3)
