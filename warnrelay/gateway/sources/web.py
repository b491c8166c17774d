"""An Atom or RSS feed, or a bare CAP message, over HTTP."""

import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from email.utils import parsedate_to_datetime
from functools import partial
from ssl import SSLContext

from yarl import URL

from warnrelay.cap import document, feed
from warnrelay.cap.document import MAX_BYTES, CapError, Element
from warnrelay.cap.feed import Entry
from warnrelay.gateway.sources import Listing, Outcome
from warnrelay.service.fetch import FetchError, Reply, download, session
from warnrelay.service.tasks import in_thread

TIMEOUT_S = 60.0
MAX_REDIRECTS = 5
MAX_RETRY_AFTER_S = 3600.0
MAX_LINKS_TRIED = 3
_REDIRECTS = (301, 302, 303, 307, 308)
_ACCEPT = (
    "application/cap+xml, application/atom+xml, application/rss+xml, application/xml, */*;q=0.1"
)


class Web:
    """Offers the entries of a feed on the web.

    `objection` says why a URL may not be fetched, and is asked before every request and redirect.
    `convert` is run, on a thread, on each new message that the feed itself holds.
    """

    usual_interval_s = 60.0

    def __init__(
        self,
        *,
        url: URL,
        tls: SSLContext | None,
        objection: Callable[[URL], str | None],
        convert: Callable[[Element | CapError], Outcome],
    ) -> None:
        self.not_before = 0.0  # from Retry-After
        self._url = url
        self._tls = tls
        self._objection = objection
        self._convert = convert
        self._redirected_url = url
        self._conditions: dict[str, str] = {}
        self._entries: list[Entry] = []
        self._seen: set[int] = set()  # fingerprints of the messages that the feed last held

    async def listing(self) -> Listing:
        self._redirected_url, reply = await self._get(self._url, self._conditions, is_poll=True)
        if reply.status == 304:
            return Listing(entries=self._entries, embedded=[])
        self._conditions = {}  # a body that cannot be read must be fetched again
        listing, self._seen = await in_thread(partial(self._read, reply))
        self._conditions = _conditions(reply.headers)
        self._entries = listing.entries
        return listing

    def links(self, entry: Entry) -> list[URL]:
        base = _join(self._redirected_url, entry.base)
        urls = [_join(base, link) for link in entry.links]
        allowed = [url for url in urls if not self._objection(url)]
        if not allowed:
            return urls[:1]  # `fetch` refuses it, which tells the operator why
        return allowed[:MAX_LINKS_TRIED]

    async def fetch(self, link: URL) -> bytes:
        _, reply = await self._get(link, {}, is_poll=False)
        return bytes(reply.body)

    def _read(self, reply: Reply) -> tuple[Listing, set[int]]:
        alerts, entries = feed.read(bytes(reply.body))
        held = {_fingerprint(alert): alert for alert in alerts}
        new = [self._convert(alert) for key, alert in held.items() if key not in self._seen]
        return Listing(entries=entries, embedded=new), set(held)

    async def _get(
        self, url: URL, conditions: Mapping[str, str], *, is_poll: bool
    ) -> tuple[URL, Reply]:
        """The reply, and the URL that gave it after any redirects."""
        for _ in range(MAX_REDIRECTS + 1):
            if objection := self._objection(url):
                raise CapError(f"not fetched: {objection}")
            if time.monotonic() < self.not_before:
                raise FetchError("http_error", "the server asked us to wait")
            try:
                return url, await self._download(url, conditions)
            except FetchError as error:
                reply = error.reply
                if reply is None:
                    raise
                # A broken entry's 503 must not silence the whole feed.
                if reply.status == 429 or (reply.status == 503 and is_poll):
                    self.not_before = time.monotonic() + _retry_after(reply.headers)
                if reply.status not in _REDIRECTS or "Location" not in reply.headers:
                    raise
                url = _join(url, reply.headers["Location"])
        raise CapError(f"more than {MAX_REDIRECTS} redirects")

    async def _download(self, url: URL, conditions: Mapping[str, str]) -> Reply:
        headers = {"Accept": _ACCEPT, **conditions}
        async with session(self._tls) as client:
            return await download(client, str(url), headers, limit=MAX_BYTES, timeout_s=TIMEOUT_S)


def _fingerprint(alert: Element | CapError) -> int:
    if isinstance(alert, CapError):
        return hash(str(alert))
    return document.fingerprint(alert)


def _join(base: URL, link: str) -> URL:
    try:
        return base.join(URL(link))
    except ValueError:
        return URL()


def _conditions(headers: Mapping[str, str]) -> dict[str, str]:
    """Last-Modified has one-second steps, so it is used only once its second is safely over."""
    found = {}
    if "ETag" in headers:
        found["If-None-Match"] = headers["ETag"]
    with suppress(KeyError, ValueError, TypeError):
        modified = parsedate_to_datetime(headers["Last-Modified"])
        date = parsedate_to_datetime(headers["Date"])
        if (date - modified).total_seconds() >= 2:
            found["If-Modified-Since"] = headers["Last-Modified"]
    return found


def _retry_after(headers: Mapping[str, str]) -> float:
    value = headers.get("Retry-After", "").strip()
    try:
        if value.isdigit():
            seconds = float(value)
        else:
            seconds = parsedate_to_datetime(value).timestamp() - time.time()
    except (ValueError, OverflowError):
        return 0.0
    return min(max(seconds, 0.0), MAX_RETRY_AFTER_S)
