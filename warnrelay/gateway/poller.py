"""Follows one feed. A slow or bad entry holds up neither the others nor the next poll."""

import asyncio
import random
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from time import monotonic

from yarl import URL

from warnrelay.cap import document, feed
from warnrelay.cap.convert import Conversion
from warnrelay.cap.document import CapError, WithheldError
from warnrelay.cap.feed import MAX_ENTRIES, Entry
from warnrelay.core.backoff import Backoff
from warnrelay.gateway import sources
from warnrelay.gateway.config import Feed
from warnrelay.gateway.trust import convert_if_trusted
from warnrelay.inputs.files import read_bytes
from warnrelay.service.logs import Log
from warnrelay.service.tasks import in_thread

WEB_INTERVAL_S, FOLDER_INTERVAL_S = 60.0, 1.0
MAX_BACKOFF_S = 600.0
FETCHES, MAX_LINKS_TRIED = 16, 3
GATHER_S = 1.0  # how long results wait for the rest of their poll, which may supersede them
RESULTS = ("converted", "withheld", "refused", "unreachable")


@dataclass(slots=True)
class _Progress:
    due: float = 0.0  # infinity while it is under way, and once it is done
    failures: int = 0


class Poller:
    def __init__(self, source: Feed, take: Callable[[Conversion], None], log: Log) -> None:
        self.label = source.settings.label
        self.results = dict.fromkeys(RESULTS, 0)
        self.polls = {"ok": 0, "failed": 0}
        self.problem: str | None = None
        self.good_at = monotonic()
        self._feed, self._take, self._log = source, take, log
        self._convert = partial(convert_if_trusted, source)
        self._web = sources.Web(source)
        usual_s = WEB_INTERVAL_S if source.settings.url else FOLDER_INTERVAL_S
        interval_s = source.settings.interval_s or usual_s
        self._retry = Backoff(first_s=interval_s, longest_s=max(interval_s, MAX_BACKOFF_S))
        self._url = URL(source.settings.url or "")  # after redirects
        self._conditions: dict[str, str] = {}
        self._entries: dict[Entry, _Progress] = {}
        self._embedded: set[int] = set()
        self._under_way = 0
        self._fetches, self._parsing = asyncio.Semaphore(FETCHES), asyncio.Semaphore(2)

    async def run(self) -> None:
        failures = 0
        async with asyncio.TaskGroup() as group:
            while True:
                started = monotonic()
                failures = 0 if await self._poll() else failures + 1
                due = [(e, p) for e, p in self._entries.items() if p.due <= monotonic()]
                due = sorted(due, key=lambda pair: pair[1].failures)[
                    : MAX_ENTRIES - self._under_way
                ]
                for _, progress in due:
                    progress.due = float("inf")
                if due:
                    self._under_way += len(due)
                    group.create_task(self._gather(due))
                wake = started + self._retry.delay_s(failures) * random.uniform(0.9, 1)
                await asyncio.sleep(max(wake, self._web.not_before + 0.01) - monotonic())

    async def _poll(self) -> bool:
        try:
            if folder := self._feed.settings.folder:
                self._list(await in_thread(partial(sources.list_folder, folder)))
            else:
                await self._poll_web()
        except Exception as error:  # whatever a feed holds, the others go on
            self.polls["failed"] += 1
            if self.problem != str(error):
                self._log.warning("feed_failing", feed=self.label, cause=str(error))
            self.problem = str(error)
            return False
        self.polls["ok"] += 1
        self.problem, self.good_at = None, monotonic()
        return True

    async def _poll_web(self) -> None:
        self._url, reply = await self._web.get(URL(self._feed.settings.url or ""), self._conditions)
        if reply.status == 304:
            return
        seen, self._conditions = self._embedded, {}

        def read() -> tuple[set[int], list[Conversion | CapError], list[Entry]]:
            alerts, entries = feed.read(bytes(reply.body))
            by_content = {
                hash(str(a)) if isinstance(a, CapError) else document.fingerprint(a): a
                for a in alerts
            }
            fresh = [self._convert(alert) for key, alert in by_content.items() if key not in seen]
            return set(by_content), fresh, entries

        self._embedded, outcomes, entries = await in_thread(read)
        self._conditions = sources.conditions(reply.headers)
        self._list(entries)
        self._hand_over([("an entry", outcome) for outcome in outcomes])

    def _list(self, entries: list[Entry]) -> None:
        self._entries = {entry: self._entries.get(entry) or _Progress() for entry in entries}

    async def _gather(self, due: list[tuple[Entry, _Progress]]) -> None:
        async with asyncio.TaskGroup() as group:
            waiting = {group.create_task(self._follow(*pair)) for pair in due}
            while waiting:
                done, waiting = await asyncio.wait(waiting, timeout=GATHER_S)
                self._under_way -= len(done)
                self._hand_over([outcome for task in done for outcome in task.result()])

    async def _follow(
        self, entry: Entry, progress: _Progress
    ) -> list[tuple[str, Conversion | CapError]]:
        links, failures = self._links(entry), list[tuple[str, Exception]]()
        for link in links:
            name = entry.links[0].partition("?")[0].rpartition("@")[2]
            try:
                async with self._fetches:
                    if isinstance(link, URL):
                        data = bytes((await self._web.get(link))[1].body)
                    else:
                        data = await in_thread(partial(read_bytes, link, document.MAX_BYTES))
                    async with self._parsing:
                        outcomes = await in_thread(partial(self._read, data))
                if not entry.dated:
                    progress.due = monotonic() + MAX_BACKOFF_S
                return [(name, outcome) for outcome in outcomes]
            except Exception as error:
                failures.append((name, error))
        name, cause = failures[0] if failures else ("an entry", CapError("it has no link"))
        self.results["refused" if isinstance(cause, CapError) else "unreachable"] += 1
        if not progress.failures:
            self._log.warning("entry_failed", feed=self.label, entry=name[:300], cause=str(cause))
        progress.failures += 1
        progress.due = monotonic() + self._retry.delay_s(progress.failures) / 2
        return []

    def _links(self, entry: Entry) -> list[URL] | list[Path]:
        if self._feed.settings.folder:
            return list(map(Path, entry.links))
        urls = [sources.join(sources.join(self._url, entry.base), link) for link in entry.links]
        allowed = [url for url in urls if not self._feed.settings.objection(url)]
        return allowed[:MAX_LINKS_TRIED] or urls[:1]

    def _read(self, data: bytes) -> list[Conversion | CapError]:
        alerts, _ = feed.read(data)
        if not alerts:
            raise CapError("it holds no CAP message")
        return [self._convert(alert) for alert in alerts]

    def _hand_over(self, outcomes: list[tuple[str, Conversion | CapError]]) -> None:
        for name, outcome in sorted(outcomes, key=_oldest_first):
            try:
                if isinstance(outcome, CapError):
                    raise outcome
                self._take(outcome)
                self.results["converted"] += 1
            except CapError as error:
                result = "withheld" if isinstance(error, WithheldError) else "refused"
                self.results[result] += 1
                self._log.warning(
                    f"message_{result}", feed=self.label, entry=name[:300], cause=str(error)
                )


def _oldest_first(outcome: tuple[str, Conversion | CapError]) -> tuple[int, int]:
    return (0, 0) if isinstance(outcome[1], CapError) else outcome[1].message.order
