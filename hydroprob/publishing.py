"""The files of one morning's forecast: bulletin, tables, NetCDF and the state for the next."""

import csv
import html
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from hydroprob import advice, io
from hydroprob.advice.history import recent_runs
from hydroprob.advice.thresholds import WarningRules
from hydroprob.chain import output, volumes
from hydroprob.chain.checkpoint import Checkpoint
from hydroprob.chain.issuing import Issued
from hydroprob.data.periods import label
from hydroprob.errors import InputError
from hydroprob.files import atomic_path
from hydroprob.report.bulletin import write_bulletin

_HISTORY = "warning_history.csv"
_NO_FORECAST = "No forecast could be issued"


def write_forecast(
    checkpoint: Checkpoint, issued: Issued, out: Path, *,
    levels: Sequence[float], warnings: dict[str, Any], outline: Any,
    former_state: Path | None, pi_xml: bool, overwrite: bool,
) -> None:  # fmt: skip
    """The files give the quantiles `levels`. Bulletin and warnings rest on the default ones, whatever those are."""
    file = partial(atomic_path, keep_earlier=not overwrite, label=_issued_before(out))
    usual, asked = (issued.forecast.sel(quantile=list(each)) for each in (output.DEFAULT_LEVELS, levels))
    on_levels = (WarningRules(**warnings).target or usual.attrs.get("target")) == "level"
    record = issued.state.record
    climate = issued.level_climate if on_levels and issued.level_climate is not None else issued.climate
    summary = advice.warnings(usual, record, climate=climate, **warnings).summary
    history = out / _HISTORY
    runs = recent_runs(summary, former_state.with_name(_HISTORY) if former_state and not history.exists() else history)
    with file(out / "bulletin.html", keep_earlier=not (overwrite or _is_notice(out / "bulletin.html"))) as path:
        write_bulletin(usual, record, path, climate=climate, warnings=warnings, earlier=runs, outline=outline)
    with file(out / "forecast.nc") as path:
        io.write_forecasts(asked, path)
    with file(out / "warnings.csv") as path:
        io.write_csv(summary, path)
    with atomic_path(history) as path:
        io.write_csv(runs, path)
    if pi_xml:
        with file(out / "forecast.xml") as path:
            io.write_pi_xml(asked, path)
    if "volume_quantile" in asked:
        with file(out / "volumes.csv") as path:
            io.write_csv(volumes.table(asked), path)
    with file(out / "forecast.csv") as path:
        io.write_csv(output.table(asked), path)
    with file(out / "state.pt") as path:  # last, so that a run that fails leaves yesterday's
        issued.state.save(checkpoint, path)


@contextmanager
def withdrawn_on_failure(out: Path) -> Iterator[None]:
    """After a failed run, yesterday's bulletin must not pass for today's. It moves to `earlier`."""
    try:
        yield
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
