"""The client's part (§16.2): each event's life, and which sinks are told of it."""

import json
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from hashlib import sha256
from typing import NamedTuple

from warnrelay.core import geo
from warnrelay.core.delivery.sink_queue import Notice, SinkQueue
from warnrelay.core.describe import Json, describe
from warnrelay.core.pipeline import Pipeline
from warnrelay.core.registry import Action, Change
from warnrelay.core.replay import HORIZON_S
from warnrelay.core.verdict import Reason
from warnrelay.wire import Alert, Flag, Hazard, Severity
from warnrelay.wire import alert as alert_codec

END_RETRY_S = 3600  # the least for which the end of an event is retried
_YEAR_2100 = 4_102_444_800  # a later timestamp is a mistake, and would make all others look stale
_NEVER = 1 << 62


class NoticeKind(StrEnum):
    ALERT = "alert"
    UPDATE = "update"
    CANCEL = "cancel"
    REPLACED = "replaced"
    REVOKED = "revoked"
    EXPIRED = "expired"  # an update put the expiry in the past
    OUT_OF_AREA = "out_of_area"  # an update moved the area away


@dataclass(frozen=True, slots=True)
class Filter:
    """Which alerts a sink wants to hear of."""

    min_severity: Severity | None = None
    hazards: Collection[Hazard] = ()
    tests: bool = False

    def passes(self, alert: Alert) -> bool:
        # Unknown has the highest code, but it outranks nothing.
        rank = alert.severity if 1 <= alert.severity <= Severity.EXTREME else Severity.MINOR
        if self.min_severity not in (None, Severity.UNKNOWN) and rank < (self.min_severity or 0):
            return False
        kinds = ((alert.hazard_major, alert.hazard_minor), (alert.hazard_major, 0))
        return not self.hazards or any(hazard.value in kinds for hazard in self.hazards)


class TrackedEvent(NamedTuple):
    """An event that sinks were told of, or with no packet, one that REPLACES has ended."""

    packet: bytes
    pubkey: bytes
    test: bool
    lapses_s: int
    keep_until: int
    told: tuple[str, ...]


@dataclass(slots=True)
class TrackerState:
    """All that must survive a restart, or what has changed of it. None is a deletion."""

    posts: dict[tuple[int, int], TrackedEvent | None] = field(default_factory=dict)
    notices: dict[int, Notice | None] = field(default_factory=dict)
    newest: dict[int, int] = field(default_factory=dict)  # each origin's latest timestamp


class EventTracker:
    """Follows each event that concerns us, and queues a notice for each change in it."""

    def __init__(self, pipeline: Pipeline, state: TrackerState | None = None) -> None:
        state = state or TrackerState()
        self.filters: Mapping[str, Filter] = {}
        self.queues: dict[str, SinkQueue] = {}
        self.evicted = self.too_old = 0
        self.unsaved = TrackerState(newest=state.newest)
        self._pipeline = pipeline
        self._newest = state.newest
        self._posts: dict[int, dict[int, TrackedEvent]] = {}
        for (origin, event_id), post in state.posts.items():
            if post:
                self._posts.setdefault(origin, {})[event_id] = post
        self.last_number = max(state.notices, default=0)
        for notice in filter(None, state.notices.values()):
            self._queue(notice.sink).push(notice, supersede=True)

    def configure(self, filters: Mapping[str, Filter]) -> dict[str, int]:
        """Returns how many notices went with each sink that is gone."""
        self.filters = filters
        lost = {}
        for name in self.queues.keys() - filters.keys():
            lost[name] = self.queues[name].size
            self.queues.pop(name).clear()
        for name in filters:
            self._queue(name)
        return lost

    def time_checked(self, now: float) -> bool:
        return self._pipeline.clock.sure(now) and not self._pipeline.clock.just_stepped(now)

    def time(self, now: float) -> float:
        """A clock in doubt excuses forwarding only: we then go by the newest verified timestamp."""
        return now if self.time_checked(now) else max(self._newest.values(), default=0)

    def see(self, data: bytes, reason: Reason | None, now: float) -> None:
        """Take a verified alert that the pipeline recorded as the newest of its event."""
        alert = alert_codec.read(data)
        origin = alert.origin_key_id
        test = bool(alert.flags & Flag.TEST)
        pubkey = self._pipeline.registry.origins[origin].pubkey
        if self._newest.get(origin, 0) < alert.timestamp_s < _YEAR_2100:
            self._newest[origin] = alert.timestamp_s
        time_s = self.time(now)
        lapses_s = min(alert.expiry_s or alert.timestamp_s + alert.ttl_s + 1, _NEVER)
        keep_until = min(max(lapses_s, alert.timestamp_s + HORIZON_S + 1), _NEVER)
        fresh = TrackedEvent(data, pubkey, test, lapses_s, keep_until, ())

        self._make_room(origin, time_s)
        self._end_replaced(alert, fresh, now)
        post = self._posts[origin].get(alert.event_id)
        if post and post.pubkey != pubkey:  # the id has been reused
            post = None
        if post and not post.packet:
            if test or not post.test:  # a TEST replaces nothing real
                longer = post._replace(keep_until=max(keep_until, post.keep_until))
                self._put(origin, alert.event_id, longer)
                return
            post = None

        stale = not post and time_s - alert.timestamp_s > alert.ttl_s and not self.time_checked(now)
        if alert.flags & Flag.CANCEL:
            ending = NoticeKind.CANCEL
        elif test and post and not post.test:
            return  # a TEST does not revise a real alert
        elif not self._concerns_us(alert):
            ending = NoticeKind.OUT_OF_AREA
        elif time_s >= lapses_s or ((reason or stale) and not post):
            ending = NoticeKind.EXPIRED
        else:
            # An update that shortens an event is owed for as long as the sink expects it to last.
            owed_until = max(lapses_s, post.lapses_s if post else 0)
            if told := self._announce(alert, data, post.told if post else (), owed_until, now):
                self._put(origin, alert.event_id, fresh._replace(told=told))
            return
        if post:
            self._end(post, data, ending, now)
            self._put(origin, alert.event_id, None)
        elif ending is NoticeKind.EXPIRED and not reason:
            self.too_old += 1

    def registry_changed(self, changes: Iterable[Change], now: float) -> None:
        """End what a key signed if it is no longer believed. A retired key's word still stands."""
        removed = {c.origin.pubkey for c in changes if c.origin and c.action is Action.REMOVED}
        registry = self._pipeline.registry
        barred = (removed - {o.pubkey for o in registry.origins.values()}) | registry.revoked
        for origin in self._newest.keys() - registry.origins.keys():
            del self._newest[origin]
        for (origin, event_id), post in (
            list(self._items()) if barred or registry.revocations.barred_ids else ()
        ):
            if post.pubkey in barred or origin in registry.revocations.barred_ids:
                if post.packet and self.time(now) < post.lapses_s:
                    self._end(post, post.packet, NoticeKind.REVOKED, now)
                self._put(origin, event_id, None)

    def expire(self, now: float) -> None:
        time_s = self.time(now)
        for key in [key for key, post in self._items() if post.keep_until <= time_s]:
            self._put(*key, None)

    def active(self, now: float) -> list[bytes]:
        time_s = self.time(now)
        return [post.packet for _, post in self._items() if time_s < post.lapses_s]

    def take_unsaved(self, *, whole: bool) -> TrackerState:
        state = TrackerState(
            self.unsaved.posts.copy(), self.unsaved.notices.copy(), dict(self._newest)
        )
        self.unsaved.posts.clear()
        self.unsaved.notices.clear()
        if whole:
            state.posts = dict(self._items())
            state.notices = {n.number: n for queue in self.queues.values() for n in queue.notices()}
        return state

    def _items(self) -> Iterator[tuple[tuple[int, int], TrackedEvent]]:
        for origin, posts in self._posts.items():
            for event_id, post in posts.items():
                yield (origin, event_id), post

    def _end_replaced(self, alert: Alert, by: TrackedEvent, now: float) -> None:
        for event_id in dict.fromkeys(alert.replaces):
            old = self._posts[alert.origin_key_id].get(event_id)
            if event_id != alert.event_id and not (by.test and old and not old.test):
                if old and old.packet:
                    self._end(old, old.packet, NoticeKind.REPLACED, now, replaced_by=alert.event_id)
                self._put(alert.origin_key_id, event_id, by._replace(packet=b"", lapses_s=0))

    def _concerns_us(self, alert: Alert) -> bool:
        here = self._pipeline.location
        centre = (alert.epicenter_lat, alert.epicenter_lon)
        if here is None:
            return True
        in_circle = not alert.radius_10m or geo.circle_reaches(here, *centre, alert.radius_10m)
        return in_circle and geo.polygon_reaches(here, alert.polygon)

    def _announce(
        self, alert: Alert, data: bytes, told: tuple[str, ...], lapses_s: int, now: float
    ) -> tuple[str, ...]:
        wanted = [n for n, f in self.filters.items() if f.tests or not alert.flags & Flag.TEST]
        fresh = [name for name in wanted if name not in told and self.filters[name].passes(alert)]
        self._tell(fresh, data, NoticeKind.ALERT, lapses_s, now, {})
        self._tell(
            [name for name in wanted if name in told], data, NoticeKind.UPDATE, lapses_s, now, {}
        )
        return (*told, *fresh)

    def _end(
        self, post: TrackedEvent, data: bytes, news: NoticeKind, now: float, **more: int
    ) -> None:
        was = describe(post.packet)
        ends = {key: was[key] for key in ("seq", "flags", "hazard", "hazard_name", "severity_name")}
        lapses_s = max(post.lapses_s, int(self.time(now)) + END_RETRY_S)
        sinks = [name for name in post.told if name in self.filters]
        self._tell(sinks, data, news, lapses_s, now, {"ends": ends, **more})

    def _tell(
        self, sinks: list[str], data: bytes, news: NoticeKind, lapses_s: int, now: float, more: Json
    ) -> None:
        if not sinks:
            return
        origin = self._pipeline.registry.origins.get(
            int.from_bytes(data[alert_codec.ORIGIN_KEY_ID])
        )
        alert = describe(data, origin, self._pipeline.location)
        active = "ends" not in more
        # The same on every node, so that a system fed by two can tell copies.
        identity = sha256(data + (b"" if active else news.encode())).hexdigest()[:32]
        head = {"id": identity, "notice": news, "active": active}
        body = json.dumps(head | more | {"time_checked": self.time_checked(now)} | alert)
        event = alert["origin_key_id"] << 32 | alert["event_id"]
        urgent = (
            "urgent" in alert["flags"]
            and "test" not in alert["flags"]
            and news is not NoticeKind.REVOKED
        )
        for name in sinks:
            self.last_number += 1
            notice = Notice(self.last_number, name, event, urgent, lapses_s, body)
            self.queues[name].push(notice, supersede=news is NoticeKind.REVOKED)

    def _put(self, origin: int, event_id: int, post: TrackedEvent | None) -> None:
        posts = self._posts[origin]
        posts.pop(event_id, None)
        self.unsaved.posts[origin, event_id] = post
        if post:
            posts[event_id] = post

    def _make_room(self, origin: int, time_s: float) -> None:
        """A twentieth at a time, lapsed and replaced events before those in force."""
        posts = self._posts.setdefault(origin, {})
        limit = self._pipeline.replay.limit_per_origin
        if len(posts) > limit:
            order = sorted(posts, key=lambda event_id: posts[event_id].lapses_s > time_s)
            for event_id in order[: len(posts) - limit + limit // 20]:
                in_force = posts[event_id].lapses_s > time_s
                if not in_force or len(posts) > limit:
                    self.evicted += in_force
                    self._put(origin, event_id, None)

    def _queue(self, name: str) -> SinkQueue:
        return self.queues.get(name) or self.queues.setdefault(
            name, SinkQueue(self.unsaved.notices)
        )
