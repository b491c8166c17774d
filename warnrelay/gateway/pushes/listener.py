"""Follows one feed that pushes. A slow or bad message holds up no other."""

import asyncio
import time
from collections import OrderedDict
from collections.abc import Awaitable, Callable
from dataclasses import replace
from functools import partial
from hashlib import sha256
from itertools import chain
from math import inf
from time import monotonic
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

from warnrelay.cap.held import name_of
from warnrelay.cap.reading.document import CapError
from warnrelay.core.backoff import Backoff
from warnrelay.core.describe import Json
from warnrelay.core.hearing import Cause, HearingProblem
from warnrelay.core.problems import SHOWN_S
from warnrelay.gateway.config import Feed
from warnrelay.gateway.inbox import Inbox, Result
from warnrelay.gateway.pushes.announcement import WORLD, Announcement
from warnrelay.gateway.pushes.connection import Connection
from warnrelay.gateway.pushes.documents import Cited, Documents, read_contents
from warnrelay.gateway.pushes.memory import PushMemory
from warnrelay.gateway.pushes.notification import read_notification
from warnrelay.gateway.pushes.placing import Announced, Placer
from warnrelay.gateway.sources import cause_of
from warnrelay.gateway.tally import Tally
from warnrelay.gateway.trust import Refusal
from warnrelay.gateway.warnings.absence import note_announced, note_deleted
from warnrelay.service.logs import log

MAX_WAITING = 20_000
MAX_WAITING_BYTES = 64 << 20
MAX_REMEMBERED = 50_000  # in each of the tables below
RETRY = Backoff(first_s=1.0, longest_s=60.0)
FETCH_TRIES = 12  # over about six minutes
PARTS_WAIT_S = 120.0  # after which a message that lacks an area's box goes everywhere
_UNTRUSTED_TO_WARN = 3
_UNNAMED = "a message"


class _FailedFetch(NamedTuple):
    words: str
    at: float


class Listener:
    """Fetches what a feed announces, and gives the inbox each message once.

    A WIS2 notification stays in `memory` until it has been read or given up. `store` writes that
    to disk.
    """

    def __init__(
        self, feed: Feed, inbox: Inbox, memory: PushMemory, store: Callable[[], Awaitable[None]]
    ) -> None:
        self.label = feed.settings.label
        self.tally = Tally(self.label)
        self._inbox = inbox
        self._memory = memory
        self._placer = Placer(inbox, memory)
        self._announced = WeakValueDictionary[bytes, Announced]()  # by a waiting document's hash
        self._group = asyncio.TaskGroup()
        self._waiting: dict[str, set[Announcement]] = {}  # by item
        self._waiting_count = 0
        self._waiting_bytes = 0
        self._newest = OrderedDict[str, Announcement]()  # by item, of those that have been read
        self._connection = Connection(feed, memory, self.tally, self.push, store)
        self._message_ids = OrderedDict[bytes, list[str]]()  # by a document's hash
        self._met = OrderedDict[str, float]()  # by a message's key: until when not to fetch it
        self._failures = OrderedDict[str, _FailedFetch]()  # by item
        self._use(feed)

    def configure(self, feed: Feed) -> None:
        """Take new settings. What is waiting is kept, and the connection too if it can be."""
        self._connection.configure(feed)
        self._use(feed)

    def _use(self, feed: Feed) -> None:
        self.feed = feed
        self._documents = Documents(feed, self._inbox.fetches)
        self._untrusted: int | None = 0  # messages so far; None once another has come
        self._configured_at = monotonic()
        for table in (self._newest, self._message_ids, self._met):
            table.clear()  # so that what comes again meets the new rules

    @property
    def good_at(self) -> float:
        return self._connection.good_at

    @property
    def is_read(self) -> bool:
        return self._connection.is_up

    @property
    def is_reading(self) -> bool:
        """Whether more new messages may be just about to come."""
        return self._waiting_count > len(self._failures)

    async def run(self) -> None:
        async with self._group:
            for notification in self._memory.notifications_of(self.label):
                self._memory.drop_notification(self.label, notification)  # unless it is admitted
                self.push(read_notification(notification))
            try:
                await self._connection.run(self._group)
            finally:
                waiting = chain.from_iterable(self._waiting.values())
                if lost := sum(not one.notification for one in waiting):
                    log.warning("pushes_abandoned", feed=self.label, count=lost)

    def push(self, news: Announcement | CapError) -> None:
        if isinstance(news, CapError):
            self.tally.refused(_UNNAMED, Refusal(news))
        elif not self._is_outdated(news):
            self._admit(news)

    @property
    def is_failing(self) -> bool:
        return self._connection.problem() is not None

    def hearing_problems(self) -> list[HearingProblem]:
        """Return why a warning in this feed might be missed."""
        if self.is_failing:
            return [HearingProblem(Cause.FEED_FAILING, self.label)]
        if not self.is_read:
            return [HearingProblem(Cause.FEED_NOT_YET_READ, self.label)]
        has_lost_one = self._recent_failure() or self.tally.recent_loss()
        is_ours = not self.feed.settings.hears_any_centre  # somewhere, a centre is always failing
        found = HearingProblem(Cause.WARNING_UNREADABLE, self.label)
        return [found] if has_lost_one and is_ours else []

    def warnings(self) -> list[str]:
        problems = [self._connection.problem(), self._recent_failure(), self._distrust()]
        found = [f"the feed {self.label}: {one}" for one in problems if one]
        if loss := self.tally.recent_loss():
            found.append(f"the feed {self.label} has a message that was refused: {loss}")
        return found

    def status(self) -> Json:
        connecting = None if self.is_read else "it is connecting"
        return {
            "name": self.label,
            "age_s": round(monotonic() - self.good_at),
            "problem": self._connection.problem() or connecting or self._recent_failure(),
            "listed": 0,
            "waiting": self._waiting_count,
        } | self.tally.status()

    def _distrust(self) -> str | None:
        """Return a warning if every message so far was withheld as untrusted.

        A feed that hears every centre gets longer, since most of its messages are others'.
        """
        is_wide = self.feed.settings.hears_any_centre
        is_early = is_wide and monotonic() - self._configured_at < self._connection.silence_s
        if is_early or (self._untrusted or 0) < _UNTRUSTED_TO_WARN:
            return None
        return "`senders` or `require_oid` has withheld every message so far"

    def _recent_failure(self) -> str | None:
        archive = self._inbox.archive
        for item, failure in reversed(self._failures.items()):
            if monotonic() - failure.at > SHOWN_S:
                break
            if not archive.has_read(name_of(item)):  # as it would, had another feed given it
                return failure.words
        return None

    def _is_outdated(self, news: Announcement) -> bool:
        """Whether we have read the same or a later announcement of that document.

        Each cache announces a document again, and a copy with another hash may mend a bad one.
        """
        known = self._newest.get(news.item)
        if known is None or not news.published_s or news.published_s > known.published_s:
            return False
        is_the_same = (news.copy, news.is_deletion) == (known.copy, known.is_deletion)
        return news.published_s < known.published_s or known.is_deletion or is_the_same

    def _has_been_read(self, news: Announcement) -> bool:
        known = self._newest.get(news.item)
        return known is not None and 0 < news.published_s <= known.published_s

    def _admit(self, news: Announcement) -> None:
        if news.is_deletion:
            self._delete(news)
        elif self._waiting_count >= MAX_WAITING or self._waiting_bytes > MAX_WAITING_BYTES:
            self.tally.refused(news.name, Refusal(CapError("too many messages are waiting")))
        else:
            self._waiting.setdefault(news.item, set()).add(news)
            self._waiting_count += 1
            self._waiting_bytes += len(news.data) + len(news.notification)
            if news.notification:
                self._memory.keep_notification(self.label, news.notification)
            self._group.create_task(self._follow(news))

    def _delete(self, news: Announcement) -> None:
        if self.feed.signers:
            return  # nobody has signed it
        self._note_done(news)
        for one in self._waiting.get(news.item, ()):
            if self._is_outdated(one):  # a restart forgets the deletion
                self._memory.drop_notification(self.label, one.notification)
        if count := note_deleted(self._inbox.archive, news.item, news.published_s or time.time()):
            log.info("messages_withdrawn", feed=self.label, count=count)
            self._inbox.wake()

    async def _follow(self, news: Announcement) -> None:
        """Fetch and read a document. If this is cancelled, its notification stays stored."""
        try:
            if (found := await self._fetch(news)) is not None:
                self._failures.pop(news.item, None)
                await self._take(news, found)
        except Exception as error:  # whatever a message holds, the others go on
            self._note_failure(news, error)
        self._waiting[news.item].remove(news)
        if not self._waiting[news.item]:
            del self._waiting[news.item]
        self._waiting_count -= 1
        self._waiting_bytes -= len(news.data) + len(news.notification)
        self._memory.drop_notification(self.label, news.notification)

    async def _fetch(self, news: Announcement) -> bytes | None:
        for tries in range(1, FETCH_TRIES + 1):
            try:
                return await self._documents.of(news, is_retry=tries > 1)
            except Exception as error:
                if self._has_been_read(news):
                    break
                self._note_failure(news, error, is_first=tries == 1)
                if isinstance(error, CapError):
                    break
            await asyncio.sleep(RETRY.delay_s(tries))
        return None

    async def _take(self, news: Announcement, found: bytes) -> None:
        archive = self._inbox.archive
        fingerprint = sha256(found).digest()
        announced = self._announced.setdefault(fingerprint, Announced())
        announced.boxes.update([news.box] if news.box else [])
        announced.is_in_parts |= news.is_part
        async with announced.turn:
            ids = self._message_ids.get(fingerprint)
            if ids is None or not all(self._is_held(one, news) for one in ids):
                self._message_ids.pop(fingerprint, None)  # if this fails, the next in turn tries
                ids = await self._hand_over(news, found, announced)
        if not announced.is_watched and self._placer.is_incomplete(announced):
            announced.is_watched = True
            self._waiting_bytes += len(found)
            self._group.create_task(self._widen_if_incomplete(news.name, found, announced))
        if ids is not None and not self._is_outdated(news):
            _remember(self._message_ids, fingerprint, ids)
            if ids:
                self._note_done(news)
            if news.may_be_other:
                note_announced(archive, news.item, ids, news.published_s or time.time())
            self._inbox.wake()

    def _is_held(self, message_id: str, news: Announcement) -> bool:
        """Whether the archive holds a message, and this announcement adds nothing to its area."""
        is_wider = news.box and self._memory.lacks(message_id, news.box)
        return message_id in self._inbox.archive.messages and not is_wider

    async def _widen_if_incomplete(self, name: str, found: bytes, announced: Announced) -> None:
        """Send a document's messages everywhere, unless their missing boxes come in time."""
        await asyncio.sleep(PARTS_WAIT_S)
        self._waiting_bytes -= len(found)
        if self._placer.is_incomplete(announced):
            self._admit(Announcement(name=name, data=found, box=WORLD))

    async def _hand_over(
        self, news: Announcement, found: bytes, announced: Announced
    ) -> list[str] | None:
        """Give the inbox a document's messages, and return their ids. A heartbeat has none."""
        read = partial(read_contents, found, may_be_other=news.may_be_other)
        messages, cited = await self._inbox.parse(read)
        self._fetch_missed([] if news.may_be_other else cited)
        ids = []
        for rank, message in self._inbox.in_order(messages):
            outcome = await self._placer.convert(self.feed, message, rank, announced)
            if self._is_outdated(news):
                return None
            result = self._inbox.hold(self.feed, outcome, self.tally, news.name)
            self._note_trust(result)
            if result.id:
                ids.append(result.id)
            if result.id or result.is_understood:  # otherwise another copy might mend it
                _remember(self._met, message.key, inf)
                self._failures.pop(message.key, None)
        return ids if messages else None

    def _note_trust(self, result: Result) -> None:
        if result.id:
            self._untrusted = None
        elif self._untrusted is not None:
            self._untrusted += result.is_untrusted

    def _fetch_missed(self, cited: list[Cited]) -> None:
        settings = self.feed.settings
        senders = [one.lower() for one in settings.senders]
        for one in cited:
            is_wanted = not senders or one.reference.sender.lower() in senders
            is_known = self._inbox.archive.has_read(name_of(one.key))
            if is_known or not is_wanted or monotonic() < self._met.get(one.key, 0):
                continue
            _remember(self._met, one.key, monotonic() + FETCH_TRIES * RETRY.longest_s)
            links = one.links(settings.archive_url) if settings.archive_url else ()
            missed = Announcement(
                name=one.reference.identifier[:200], links=links, item=one.key, is_intact=one.is_in
            )
            if links:
                self._admit(missed)
            else:
                self._note_failure(missed, OSError("it was missed, and there is no archive_url"))

    def _note_done(self, news: Announcement) -> None:
        self._failures.pop(news.item, None)
        if news.published_s:
            _remember(self._newest, news.item, replace(news, notification=b"", data=b"", links=()))

    def _note_failure(self, news: Announcement, error: Exception, *, is_first: bool = True) -> None:
        self.tally.unread(news.name, error, is_first=is_first)
        words = f"{news.name} cannot be read: {cause_of(error)}"
        _remember(self._failures, news.item, _FailedFetch(words, monotonic()))


def _remember(table: OrderedDict[Any, Any], key: object, value: object) -> None:
    table.pop(key, None)
    table[key] = value
    if len(table) > MAX_REMEMBERED:
        table.popitem(last=False)
