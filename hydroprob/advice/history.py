"""The warnings of the last few runs, from which a bulletin shows how they have changed."""

from pathlib import Path

import pandas as pd

from hydroprob.errors import warn

RUNS_KEPT = 5
_COLUMNS = ["basin", "issue_time", "threshold", "flow", "unit", "probability"]


def recent_runs(summary: pd.DataFrame, path: str | Path) -> pd.DataFrame:
    """The rows of `summary`, after those of the last runs before it from the table at `path`, if there is one.

    Write the result to `path` for the next run. A run that is repeated replaces itself.
    """
    earlier = _read(Path(path))
    if earlier is None:
        return summary[_COLUMNS]
    is_replaced = earlier["issue_time"] >= earlier["basin"].map(summary.groupby("basin")["issue_time"].min())
    rows = pd.concat([earlier[~is_replaced], summary[_COLUMNS]], ignore_index=True)
    age = rows.groupby("basin")["issue_time"].rank(method="dense", ascending=False)
    return rows[age <= RUNS_KEPT].reset_index(drop=True)


def _read(path: Path) -> pd.DataFrame | None:
    if not path.is_file():
        return None
    try:
        rows = pd.read_csv(path, dtype=str, keep_default_na=False, usecols=_COLUMNS)
        rows["issue_time"] = pd.to_datetime(rows["issue_time"], format="ISO8601").astype("M8[ns]")
        for name in ("flow", "probability"):
            rows[name] = rows[name].replace("", "nan").astype(float)
    except (ValueError, OSError):
        warn(f"{path}: cannot be read, so the bulletin does not show earlier runs; it is begun anew")
        return None
    for name in ("basin", "threshold"):  # `write_csv` guards what a spreadsheet would run
        rows[name] = rows[name].str.replace(r"^'(?=\s*[=+\-@])", "", regex=True)
    return rows[_COLUMNS]
