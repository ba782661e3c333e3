"""This module keeps the warnings of the last few forecast runs, so that a bulletin can show their changes."""

from pathlib import Path

import pandas as pd

from hydroprob.errors import warn

RUNS_KEPT = 5
_COLUMNS = ["basin", "issue_time", "threshold", "flow", "unit", "probability"]


def recent_runs(summary: pd.DataFrame, path: str | Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the rows of the last runs in the table at `path` followed by `summary`, and the table to write back.

    A run that is repeated replaces itself. A replay of an earlier day leaves the table as it is.
    """
    earlier = _read(Path(path))
    if earlier is None:
        return summary[_COLUMNS], summary[_COLUMNS]
    issue_time = earlier["basin"].map(summary.groupby("basin")["issue_time"].min())
    rows = pd.concat([earlier[~(earlier["issue_time"] >= issue_time)], summary[_COLUMNS]], ignore_index=True)
    age = rows.groupby("basin")["issue_time"].rank(method="dense", ascending=False)
    recent = rows[age <= RUNS_KEPT].reset_index(drop=True)
    return recent, earlier if (earlier["issue_time"] > issue_time).any() else recent


def _read(path: Path) -> pd.DataFrame | None:
    if not path.is_file():
        return None
    try:
        rows = pd.read_csv(path, dtype=str, keep_default_na=False, usecols=_COLUMNS)
        rows["issue_time"] = pd.to_datetime(rows["issue_time"], format="ISO8601").astype("M8[ns]")
        for name in ("flow", "probability"):
            rows[name] = rows[name].replace("", "nan").astype(float)
    except (ValueError, OSError):
        warn(f"{path}: cannot be read, so the bulletin does not show earlier runs; a new one is started")
        return None
    for name in ("basin", "threshold"):  # `write_csv` escapes what a spreadsheet would take for a formula
        rows[name] = rows[name].str.replace(r"^'(?=\s*[=+\-@])", "", regex=True)
    return rows[_COLUMNS]
