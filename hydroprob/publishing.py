"""The files of one forecast run: bulletin, tables, NetCDF and the state for the next."""

import csv
import html
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from hydroprob import advice, io
from hydroprob.advice.history import recent_runs
from hydroprob.advice.thresholds import WarningRules
from hydroprob.checkpoints.checkpoint import Checkpoint
from hydroprob.data import records
from hydroprob.data.periods import label
from hydroprob.errors import InputError, StaleRecordError
from hydroprob.files import atomic_path, retire
from hydroprob.forecasting import output, state_files
from hydroprob.forecasting.issuing import Issued
from hydroprob.products import volumes
from hydroprob.report.bulletin import write_bulletin

_HISTORY = "warning_history.csv"
_NO_FORECAST = "No forecast could be issued"
# A file of a forecast run in `earlier`, with the issue time in its name.
_EARLIER = re.compile(r"(?:bulletin|forecast|warnings|volumes|state)-(\d{4}-\d\d-\d\d(?:T\d+)?)(?:-\d+)?\.\w+")


def refuse_stale_record(issued: Issued, out: Path) -> None:
    """Stop a run that is older than the forecast for the same basins in `out`, though it went on from no state."""
    try:
        standing = pd.read_csv(out / "forecast.csv", usecols=["basin", "issue_time"], dtype=str)
        last_issued = pd.Timestamp(standing["issue_time"].iloc[0]).to_datetime64()
    except (OSError, ValueError, IndexError):
        return
    issue_time = issued.forecast["issue_time"].values[0]
    if issue_time < last_issued and standing["basin"].isin(issued.forecast["basin"].values).any():
        raise StaleRecordError(records.source_of(issued.record), label(issue_time), label(last_issued))


def prune_earlier(out: Path, keep: int | None) -> None:
    """Delete the files in `earlier` of all but the last `keep` issue times. With None, all stay."""
    if keep is None:
        return
    by_issue_time: dict[str, list[Path]] = {}
    for path in (out / "earlier").glob("*"):
        if found := _EARLIER.fullmatch(path.name):
            by_issue_time.setdefault(found[1], []).append(path)
    for issue_time in sorted(by_issue_time, reverse=True)[keep:]:
        for path in by_issue_time[issue_time]:
            retire(path, keep_earlier=False)


def write_forecast(
    checkpoint: Checkpoint, issued: Issued, out: Path, *,
    levels: Sequence[float], warnings: dict[str, Any], outline: Any,
    former_state: Path | None, pi_xml: bool, overwrite: bool,
) -> None:  # fmt: skip
    """The files give the quantiles `levels`. Bulletin and warnings rest on the default ones, whatever those are."""
    issued_before = _issued_before(out)
    file = partial(atomic_path, keep_earlier=not overwrite, label=issued_before)
    usual, asked = (issued.forecast.sel(quantile=list(each)) for each in (output.DEFAULT_LEVELS, levels))
    on_levels = (WarningRules(**warnings).target or usual.attrs.get("target")) == "level"
    record = issued.record
    climate = issued.level_climate if on_levels and issued.level_climate is not None else issued.climate
    summary = advice.warnings(usual, record, climate=climate, **warnings).summary
    history = out / _HISTORY
    runs, whole_history = recent_runs(
        summary, former_state.with_name(_HISTORY) if former_state and not history.exists() else history
    )
    with file(out / "bulletin.html", keep_earlier=not (overwrite or _is_notice(out / "bulletin.html"))) as path:
        write_bulletin(usual, record, path, climate=climate, warnings=warnings, earlier=runs, outline=outline)
    with file(out / "forecast.nc") as path:
        io.write_forecasts(asked, path)
    with file(out / "warnings.csv") as path:
        io.write_csv(summary, path)
    with atomic_path(history) as path:
        io.write_csv(whole_history, path)
    if pi_xml:
        with file(out / "forecast.xml") as path:
            io.write_pi_xml(asked, path)
    if "volume_quantile" in asked:
        with file(out / "volumes.csv") as path:
            io.write_csv(volumes.table(asked), path)
    for name, is_written in (("forecast.xml", pi_xml), ("volumes.csv", "volume_quantile" in asked)):
        if not is_written:  # An earlier run's file must not pass for this one's.
            retire(out / name, keep_earlier=not overwrite, label=issued_before)
    with file(out / "forecast.csv") as path:
        io.write_csv(output.table(asked), path)
    with file(out / "state.pt") as path:  # last, so that a run that fails leaves yesterday's
        state_files.save(issued.state, checkpoint, path)


@contextmanager
def withdrawn_on_failure(out: Path) -> Iterator[None]:
    """After a failed run, yesterday's bulletin must not pass for today's. It moves to `earlier`."""
    try:
        yield
    except StaleRecordError:
        raise
    except Exception as error:
        with suppress(InputError, OSError):
            _withdraw_bulletin(out, str(error))
        raise


def _withdraw_bulletin(out: Path, cause: str) -> None:
    bulletin = out / "bulletin.html"
    if bulletin.is_file():
        with atomic_path(bulletin, keep_earlier=not _is_notice(bulletin), label=_issued_before(out)) as path:
            path.write_text(
                f'<!doctype html>\n<html lang="en">\n<meta charset="utf-8">\n<title>{_NO_FORECAST}</title>\n'
                f"<h1>{_NO_FORECAST}</h1>\n<p>{html.escape(cause)}</p>\n"
                "<p>The last bulletin is in the folder <code>earlier</code>.</p>\n</html>\n",
                encoding="utf-8",
            )


def _is_notice(bulletin: Path) -> bool:
    return bulletin.is_file() and f"<title>{_NO_FORECAST}</title>".encode() in bulletin.read_bytes()[:200]


def _issued_before(out: Path) -> str | None:
    """The issue time of the forecast that stands in `out`, for the names of its files in `earlier`."""
    try:
        with (out / "forecast.csv").open(encoding="utf-8-sig", newline="") as table:
            return label(next(csv.DictReader(table))["issue_time"])
    except (OSError, ValueError, KeyError, StopIteration, csv.Error):
        return None
