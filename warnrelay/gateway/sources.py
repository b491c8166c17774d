"""Where the gateway's documents come from: a feed on the web, or a folder."""

import os
import time
from collections.abc import Mapping
from contextlib import suppress
from email.utils import parsedate_to_datetime
from pathlib import Path

from yarl import URL

from warnrelay.cap.document import MAX_BYTES, CapError
from warnrelay.cap.feed import MAX_ENTRIES, Entry
from warnrelay.gateway.config import Feed
from warnrelay.service import fetch
from warnrelay.service.fetch import FetchError, Reply

TIMEOUT_S, MAX_REDIRECTS, MAX_RETRY_AFTER_S = 60.0, 5, 3600.0
_ACCEPT = (
    "application/cap+xml, application/atom+xml, application/rss+xml, application/xml, */*;q=0.1"
)


class Web:
    def __init__(self, feed: Feed) -> None:
        self.not_before = 0.0  # on the monotonic clock, from Retry-After
        self._feed = feed

    async def get(self, url: URL, headers: Mapping[str, str] | None = None) -> tuple[URL, Reply]:
        """`headers` mark a poll of the feed itself. Every redirect is held to the feed's rules."""
        for _ in range(MAX_REDIRECTS + 1):
            if objection := self._feed.settings.objection(url):
                raise CapError(f"not fetched: {objection}")
            if time.monotonic() < self.not_before:
                raise FetchError("http_error", "the server asked us to wait")
            try:
                async with fetch.session(self._feed.tls) as client:
                    asked = {"Accept": _ACCEPT, **(headers or {})}
                    return url, await fetch.download(
                        client, str(url), asked, limit=MAX_BYTES, timeout_s=TIMEOUT_S
                    )
            except FetchError as error:
                status, answer, _ = error.reply or (0, {}, None)
                # A broken entry's 503 must not silence the whole feed.
                if status == 429 or (status == 503 and headers is not None):
                    self.not_before = time.monotonic() + _retry_after(answer)
                if status not in (301, 302, 303, 307, 308) or "Location" not in answer:
                    raise
                url = join(url, answer["Location"])
        raise CapError(f"more than {MAX_REDIRECTS} redirects")


def join(base: URL, link: str) -> URL:
    try:
        return base.join(URL(link))
    except ValueError:
        return URL()


def conditions(headers: Mapping[str, str]) -> dict[str, str]:
    """Last-Modified has one-second steps, so it is used only once its second is safely over."""
    found = {"If-None-Match": headers["ETag"]} if "ETag" in headers else {}
    with suppress(KeyError, ValueError, TypeError):
        modified, date = (parsedate_to_datetime(headers[key]) for key in ("Last-Modified", "Date"))
        if (date - modified).total_seconds() >= 2:
            found["If-Modified-Since"] = headers["Last-Modified"]
    return found


def list_folder(folder: Path) -> list[Entry]:
    """The newest files first. One that changes is a new entry."""
    files = []
    with os.scandir(folder) as listing:
        for file in listing:
            if not file.name.startswith(".") and file.name.lower().endswith((".xml", ".cap")):
                with suppress(FileNotFoundError):
                    if file.is_file():
                        files.append((file.stat().st_mtime_ns, file.stat().st_size, file.path))
    newest = sorted(files, reverse=True)[:MAX_ENTRIES]
    return [Entry((changed, size), (path,)) for changed, size, path in newest]


def _retry_after(headers: Mapping[str, str]) -> float:
    value = headers.get("Retry-After", "").strip()
    try:
        seconds = (
            float(value)
            if value.isdigit()
            else parsedate_to_datetime(value).timestamp() - time.time()
        )
    except (ValueError, OverflowError):
        return 0.0
    return min(max(seconds, 0.0), MAX_RETRY_AFTER_S)
