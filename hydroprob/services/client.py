"""This module sends requests to a service, with time-outs, limited retries, `Retry-After` and paging.

It keeps API keys out of messages and logs.
"""

import json
import logging
import os
import re
import ssl
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from functools import cache
from typing import Any
from urllib.parse import quote, urljoin, urlsplit

from hydroprob.errors import InputError
from hydroprob.io.gridded.libraries import library
from hydroprob.services.settings import Settings, is_web_address

_MOST_PAGES, _MOST_REDIRECTS = 1000, 5
# A reply that trickles in never trips the time-out of a single read, so the whole of it gets this many.
_TIMEOUTS_PER_REPLY = 5
_BARE_NAN = re.compile(rb'(?<=":)nan(?=[,}])')  # not JSON, but a height that is unknown may be written so


class ServiceError(InputError):
    """A service cannot be reached, refuses, or answers with something else than was asked for."""


class NotFound(ServiceError):
    """The service has no such thing."""


class Passing(Exception):
    """A temporary failure. The request may be retried after `wait` seconds."""

    def __init__(self, cause: str, wait: float | None = None) -> None:
        super().__init__(cause)
        self.wait = wait


class Service:
    """One provider. A subclass adds what it offers, and how its key is sent."""

    name: str
    credit: str
    key_variable = ""  # of the environment

    def __init__(self, settings: Settings) -> None:
        self.settings, self._httpx = settings, library("httpx", "fetching", "services")
        self._key = os.environ.get(self.key_variable, "").strip() if self.key_variable else ""
        if not (self._key.isascii() and self._key.isprintable()):
            raise InputError(f"{self.key_variable} holds characters that no key has; set it again")
        self._session: Any = None

    def __enter__(self) -> Any:
        logging.getLogger("httpx").addFilter(self._hide_key)
        self._session = self._httpx.Client(
            timeout=self.settings.timeout_seconds, headers={"User-Agent": "hydroprob"}, verify=_trusted()
        )
        return self

    def __exit__(self, *error: object) -> None:
        self._session.close()
        logging.getLogger("httpx").removeFilter(self._hide_key)

    def takes_key(self, url: str) -> bool:
        """Whether this is one of the addresses for which the key is meant."""
        return False

    def sign(self, request: Any) -> None:
        """Add the key to a request."""

    def _remedy_for_refusal(self, url: str) -> str:
        if not self.takes_key(url):
            return "it needs no key, so check whether a proxy blocks it, or run the command again later"
        if self._key:
            return f"check the key in the environment variable {self.key_variable}"
        return f"no key was sent, so check whether a proxy blocks it, or put a key in the variable {self.key_variable}"

    def heed(self, reply: Any, reason: str) -> None:
        """Check a reply's headers and error reason for signs of a quota."""

    def get_bytes(self, url: str, headers: Mapping[str, str] | None = None) -> bytes:
        return self._get(url, {}, headers or {}, is_json=False)

    def get_json(self, url: str, **query: Any) -> Any:
        return self._get(url, query, {}, is_json=True)

    def get_features(self, url: str, **query: Any) -> list[dict]:
        """The features of all pages."""
        features, seen = [], {url}
        with self.understanding(url):
            for _ in range(_MOST_PAGES):
                page = self.get_json(url, **query)
                features += page["features"]
                if page.get("numberReturned", 0) > len(page["features"]):
                    raise self.error(url, "a page holds fewer values than it says")
                links = [link["href"] for link in page.get("links") or () if link.get("rel") == "next"]
                if not links or not page["features"]:
                    return features
                following, query = urljoin(url, links[0]), {}
                if not same_origin(following, url) or following in seen:
                    raise self.error(url, "its link to the next page leads elsewhere, or in a circle")
                seen.add(url := following)
        raise self.error(url, f"it has over {_MOST_PAGES} pages")

    def error(self, url: str, cause: str, remedy: str | None = None, kind: type = ServiceError) -> ServiceError:
        place = urlsplit(url).netloc.rpartition("@")[2] + urlsplit(url).path
        remedy = remedy or "what was fetched is kept, so run the command again later"
        cause = "".join(each for each in " ".join(self.without_key(cause).split()) if each.isprintable())
        return kind(f"{self.name} ({self.without_key(place)}): {cause[:240].rstrip('.')}; {remedy}")

    @contextmanager
    def understanding(self, url: str) -> Iterator[None]:
        """Raise a one-line error if a reply does not have the structure that the service documents."""
        try:
            yield
        except InputError:
            raise
        except (LookupError, TypeError, ValueError, AttributeError) as error:
            cause = f"its reply is not in the documented form ({type(error).__name__}: {error})"
            raise self.error(url, cause, "check services.addresses, or run the command again later") from None

    def without_key(self, text: str) -> str:
        return text.replace(self._key, "***").replace(quote(self._key, safe=""), "***") if self._key else text

    def _hide_key(self, record: logging.LogRecord) -> bool:
        """httpx logs each address, of which a key may be part."""
        record.msg, record.args = self.without_key(record.getMessage()), ()
        return True

    def _get(self, url: str, query: Mapping[str, Any], headers: Mapping[str, str], is_json: bool) -> Any:
        tries = 0
        while True:
            tries += 1
            try:
                return self._content(url, *self._exchange(url, query, headers), is_json)
            except Passing as fault:
                wait = 2.0 ** (tries - 1) if fault.wait is None else fault.wait
                if fault.wait is not None and wait > self.settings.longest_wait_seconds:
                    later = f"{wait / 3600:.0f} h" if wait > 7200 else f"{max(wait / 60, 1):.0f} min"
                    raise self.error(url, str(fault), f"what was fetched is kept, so go on in {later}") from None
                if tries > self.settings.retries:
                    raise self.error(url, f"{fault}" + f", in {tries} tries" * (tries > 1)) from None
            time.sleep(min(wait, self.settings.longest_wait_seconds))

    def _exchange(self, url: str, query: Mapping[str, Any], headers: Mapping[str, str]) -> tuple[Any, bytes]:
        """A reply and its body. Redirects are followed here, so that a key goes to no other host."""
        httpx, timeout = self._httpx, self.settings.timeout_seconds
        try:
            for _ in range(_MOST_REDIRECTS):
                if not is_web_address(url):
                    raise self.error(url, "this is no web address", "check services.addresses")
                request = self._session.build_request("GET", url, params=query or None, headers=headers)
                if self._key and self.takes_key(url):
                    self.sign(request)
                deadline, parts = time.monotonic() + _TIMEOUTS_PER_REPLY * timeout, []
                reply = self._session.send(request, stream=True)
                try:
                    for part in reply.iter_bytes():
                        parts.append(part)
                        if time.monotonic() > deadline:
                            raise Passing("its reply comes too slowly")
                finally:
                    reply.close()
                if not reply.has_redirect_location:
                    return reply, b"".join(parts)
                url, query = urljoin(url, reply.headers["location"]), {}
        except httpx.TimeoutException:
            raise Passing(f"it gave no answer within {timeout:g} s") from None
        except (httpx.ConnectError, httpx.ProxyError) as error:
            if re.search("(?i)certificate", str(error)):
                remedy = "add your proxy's certificate to the system's store, or give its file in SSL_CERT_FILE"
                raise self.error(url, f"its certificate is not trusted ({error})", remedy) from None
            raise Passing(f"it cannot be reached, so check the network ({error})") from None
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            raise Passing(f"its reply was cut off ({error})") from None
        raise self.error(url, "it redirects without end", "check services.addresses")

    def _content(self, url: str, reply: Any, body: bytes, is_json: bool) -> Any:
        status = reply.status_code
        try:
            content = json.loads(_BARE_NAN.sub(b"null", body)) if is_json or status >= 300 else None
        except ValueError:
            content = None
        reason = _reason(content, status)
        said = f"it answers {status}, {reason or reply.reason_phrase}"
        if (reason or status >= 400) and (seconds := _retry_after(reply.headers.get("retry-after"))) is not None:
            raise Passing(said, seconds)
        self.heed(reply, reason)
        if status in (408, 429) or status >= 500:
            raise Passing(said)
        if status == 404:
            raise self.error(url, said, "check the id, and services.addresses", NotFound)
        if status in (401, 403) or (status >= 400 and re.search(r"(?i)api.?key", reason)):
            raise self.error(url, said, self._remedy_for_refusal(url))
        if status >= 300:
            raise self.error(url, said, "check the keys under `services`")
        if reason:
            raise self.error(url, f"it reports an error: {reason}")
        if not body.strip() and (is_json or not body):
            raise Passing("its reply is empty")
        if is_json and not isinstance(content, dict | list):
            raise Passing("its reply is cut off, or is not JSON")
        return content if is_json else body


@cache
def _trusted() -> ssl.SSLContext:
    """The system's certificates, among which an agency keeps that of its proxy. They are slow to load."""
    context = library("truststore", "fetching", "services").SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    # A bare container has no certificates of its own. SSL_CERT_FILE adds to the system's on Windows and macOS too.
    context.load_verify_locations(library("certifi", "fetching", "services").where())
    if own := os.environ.get("SSL_CERT_FILE"):
        try:
            context.load_verify_locations(own)
        except OSError as error:
            raise InputError(
                f"{own}: it holds no certificate; correct the environment variable SSL_CERT_FILE"
            ) from error
    return context


def same_origin(url: object, other: object) -> bool:
    return urlsplit(str(url))[:2] == urlsplit(str(other))[:2]


def _reason(content: Any, status: int) -> str:
    """What a reply says went wrong, whatever its status; empty if nothing did."""
    if not isinstance(content, dict):
        return ""
    if not (status >= 300 or content.get("error") or {"code", "description"} <= set(content)):
        return ""
    about = content["error"] if isinstance(content.get("error"), dict) else content
    words = (about.get(key) for key in ("reason", "description", "message", "detail", "error"))
    return next((each for each in words if each and isinstance(each, str)), "with no reason given")


def _retry_after(header: str | None) -> float | None:
    """In seconds. The header gives either these or a date."""
    if header is None:
        return None
    if header.strip().isdecimal():
        return float(header)
    try:
        return max((parsedate_to_datetime(header) - datetime.now(UTC)).total_seconds(), 0)
    except (TypeError, ValueError):
        return None
