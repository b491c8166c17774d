"""Follows one feed. A slow or bad entry holds up neither the others nor the next poll."""

import asyncio
import random
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from time import monotonic
from typing import Any, NamedTuple

from yarl import URL

from warnrelay.cap.convert import Conversion
from warnrelay.cap.document import CapError, WithheldError
from warnrelay.cap.feed import MAX_ENTRIES, Entry
from warnrelay.cap.feed import read as read_feed
from warnrelay.core.backoff import Backoff
from warnrelay.gateway.config import Feed
from warnrelay.gateway.sources import Outcome, Source
from warnrelay.gateway.sources.folder import Folder
from warnrelay.gateway.sources.web import Web
from warnrelay.gateway.trust import convert_if_trusted
from warnrelay.service.logs import Log
from warnrelay.service.tasks import in_thread

MAX_BACKOFF_S = 600.0
FETCHES = 16
PARSERS = 2
GATHER_S = 1.0  # how long results wait for the rest of their poll, which may supersede them
RESULTS = ("converted", "withheld", "refused", "unreachable")
_UNNAMED = "an entry"


@dataclass(slots=True)
class _Progress:
    due: float = 0.0  # infinity while it is under way, and once it is done
    failures: int = 0


class _Result(NamedTuple):
    entry_name: str  # for the log
    outcome: Outcome


def _source_of(feed: Feed) -> Source[Any]:
    if feed.settings.folder:
        return Folder(feed.settings.folder)
    return Web(
        url=URL(feed.settings.url or ""),
        tls=feed.tls,
        objection=feed.settings.objection,
        convert=partial(convert_if_trusted, feed),
    )


class Poller:
    """Polls one feed, fetches its new entries, and hands each converted message to `take`."""

    def __init__(self, feed: Feed, take: Callable[[Conversion], None], log: Log) -> None:
        self.label = feed.settings.label
        self.results = dict.fromkeys(RESULTS, 0)
        self.polls = {"ok": 0, "failed": 0}
        self.problem: str | None = None
        self.good_at = monotonic()
        self._feed = feed
        self._take = take
        self._log = log
        self._source = _source_of(feed)
        interval_s = feed.settings.interval_s or self._source.usual_interval_s
        self._retry = Backoff(first_s=interval_s, longest_s=max(interval_s, MAX_BACKOFF_S))
        self._entries: dict[Entry, _Progress] = {}
        self._under_way = 0
        self._fetches = asyncio.Semaphore(FETCHES)
        self._parsing = asyncio.Semaphore(PARSERS)

    async def run(self) -> None:
        failures = 0
        async with asyncio.TaskGroup() as group:
            while True:
                started = monotonic()
                if await self._poll():
                    failures = 0
                else:
                    failures += 1
                if due := self._claim_due():
                    group.create_task(self._gather(due))
                next_poll = started + self._retry.delay_s(failures) * random.uniform(0.9, 1)
                wake = max(next_poll, self._source.not_before + 0.01)
                await asyncio.sleep(wake - monotonic())

    async def _poll(self) -> bool:
        try:
            listing = await self._source.listing()
            self._entries = {
                entry: self._entries.get(entry, _Progress()) for entry in listing.entries
            }
            self._hand_over([_Result(entry_name=_UNNAMED, outcome=one) for one in listing.embedded])
        except Exception as error:  # whatever a feed holds, the others go on
            self.polls["failed"] += 1
            if self.problem != str(error):
                self._log.warning("feed_failing", feed=self.label, cause=str(error))
            self.problem = str(error)
            return False
        self.polls["ok"] += 1
        self.problem = None
        self.good_at = monotonic()
        return True

    def _claim_due(self) -> dict[Entry, _Progress]:
        """The entries to fetch now, marked as under way. Those that have failed least go first."""
        now = monotonic()
        due = [entry for entry, progress in self._entries.items() if progress.due <= now]
        due.sort(key=lambda entry: self._entries[entry].failures)
        room = MAX_ENTRIES - self._under_way
        claimed = {entry: self._entries[entry] for entry in due[:room]}
        for progress in claimed.values():
            progress.due = float("inf")
        self._under_way += len(claimed)
        return claimed

    async def _gather(self, due: dict[Entry, _Progress]) -> None:
        async with asyncio.TaskGroup() as group:
            waiting = {
                group.create_task(self._follow(entry, progress)) for entry, progress in due.items()
            }
            while waiting:
                done, waiting = await asyncio.wait(waiting, timeout=GATHER_S)
                self._under_way -= len(done)
                self._hand_over([result for task in done for result in task.result()])

    async def _follow(self, entry: Entry, progress: _Progress) -> list[_Result]:
        """The messages behind the first of the entry's links that leads to any."""
        links = self._source.links(entry)
        if not links:
            self._retry_later(progress, _UNNAMED, CapError("it has no link"))
            return []
        name = _name_of(entry)
        errors = []
        for link in links:
            try:
                outcomes = await self._fetch_and_convert(link)
            except Exception as error:
                errors.append(error)
                continue
            if not entry.dated:
                progress.due = monotonic() + MAX_BACKOFF_S
            return [_Result(entry_name=name, outcome=outcome) for outcome in outcomes]
        self._retry_later(progress, name, errors[0])
        return []

    async def _fetch_and_convert(self, link: object) -> list[Outcome]:
        async with self._fetches:
            data = await self._source.fetch(link)
            async with self._parsing:
                return await in_thread(partial(self._convert, data))

    def _convert(self, data: bytes) -> list[Outcome]:
        alerts, _ = read_feed(data)
        if not alerts:
            raise CapError("it holds no CAP message")
        return [convert_if_trusted(self._feed, alert) for alert in alerts]

    def _retry_later(self, progress: _Progress, name: str, cause: Exception) -> None:
        result = "refused" if isinstance(cause, CapError) else "unreachable"
        self.results[result] += 1
        if not progress.failures:
            self._log.warning("entry_failed", feed=self.label, entry=name, cause=str(cause))
        progress.failures += 1
        progress.due = monotonic() + self._retry.delay_s(progress.failures) / 2

    def _hand_over(self, results: list[_Result]) -> None:
        for result in sorted(results, key=_oldest_first):
            if isinstance(result.outcome, CapError):
                self._reject(result.entry_name, result.outcome)
                continue
            try:
                self._take(result.outcome)
            except CapError as error:
                self._reject(result.entry_name, error)
            else:
                self.results["converted"] += 1

    def _reject(self, name: str, error: CapError) -> None:
        result = "withheld" if isinstance(error, WithheldError) else "refused"
        self.results[result] += 1
        self._log.warning(f"message_{result}", feed=self.label, entry=name, cause=str(error))


def _name_of(entry: Entry) -> str:
    """Its first link, without the query and the login, which may hold secrets."""
    without_query = entry.links[0].partition("?")[0]
    without_login = without_query.rpartition("@")[2]
    return without_login[:300]


def _oldest_first(result: _Result) -> tuple[int, int]:
    if isinstance(result.outcome, CapError):
        return 0, 0
    return result.outcome.message.order
