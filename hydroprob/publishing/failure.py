"""This module withdraws the bulletin after a failed run, so that yesterday's is not mistaken for today's."""

import html
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

from hydroprob.errors import InputError, OverrideError, StaleRecordError
from hydroprob.files import retire
from hydroprob.publishing import alerts
from hydroprob.publishing.standing import issued_before
from hydroprob.report.rendering import write_page

_NO_FORECAST = "No forecast could be issued"


@contextmanager
def withdrawn_on_failure(out: Path) -> Iterator[None]:
    """If the block fails, the bulletin moves to `earlier`, and a page that says so takes its place."""
    try:
        yield
    except Exception as error:
        is_current = isinstance(error, OverrideError) and error.issue_time == issued_before(out)
        if not is_current and not isinstance(error, StaleRecordError):
            with suppress(InputError, OSError):
                _withdraw(out, str(error))
        raise


def is_notice(bulletin: Path) -> bool:
    """Return whether the page only says that there is no forecast."""
    return bulletin.is_file() and _found(bulletin, "<title>(.*?)</title>").startswith(_NO_FORECAST)


def _withdraw(out: Path, cause: str) -> None:
    bulletin = out / "bulletin.html"
    if not bulletin.is_file():
        return
    retire(bulletin, keep_earlier=not is_notice(bulletin), label=issued_before(out))
    retire(out / alerts.CHANGES, keep_earlier=False)
    last = max((out / "earlier").glob("bulletin-*.html"), key=lambda each: each.stat().st_mtime_ns, default=None)
    title, now = _found(last, "<title>(.*?)</title>") if last else "", datetime.now(UTC)
    write_page(
        bulletin,
        "no_forecast.html",
        title=": ".join(filter(None, [_NO_FORECAST, title.partition(": ")[2]])),
        subtitle=f"The run of {now:%A} {now.day} {now:%B %Y, %H:%M} UTC failed.",
        cause=cause,
        last=last and last.name,
        last_title=title,
        last_issued=_found(last, '<p class="subtitle">(.*?)</p>') if last else "",
    )


def _found(page: Path, pattern: str) -> str:
    """Return the text that `pattern` captures near the top of one of our pages."""
    with page.open(encoding="utf-8", errors="replace") as file:
        match = re.search(pattern, file.read(40_000), re.DOTALL)
    return html.unescape(match[1]) if match else ""
