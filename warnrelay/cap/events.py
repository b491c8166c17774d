"""CAP messages in, WARN events out: which event a message continues, and what is due. No I/O."""

import secrets
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from hashlib import sha256

from warnrelay.cap.document import CapError
from warnrelay.cap.matching import overlap, pair, same_warning
from warnrelay.cap.message import Message, Reference
from warnrelay.wire import Alert, Flag, Hazard
from warnrelay.wire.alert import MAX_SEQ, MAX_TTL_S

MAX_TRACKS = 20_000
MAX_MESSAGES = 500_000
MAX_LINEAGE = 64
MIN_TTL_S = 600
RENEW_S = 3600  # how long before its TTL ends a longer alert is issued again
MEMORY_S = 7 * 86_400  # beyond a message's expiry, and beyond the last time that it was met


@dataclass(slots=True, eq=False)
class Track:
    """One WARN event."""

    event_id: int
    draft: Alert
    lineage: list[str]  # the messages that led to it, ending with the one that it now reflects
    sent_s: int  # of that message
    seq: int = -1  # of the last packet
    changed: bool = True
    cancelled: bool = False
    live_until: int = 0  # the end of the longest TTL issued
    issued_expiry_s: int = 0
    replaces: list[int] = field(default_factory=list)
    packet: bytes = b""


@dataclass(slots=True)
class Memory:
    """What is known of a CAP message."""

    sent_s: int
    superseded: bool  # then `sent_s` is that of the message that superseded it
    keep_until: int


class Events:
    """The WARN events that CAP messages have begun, and what is known of those messages.

    With `repeatable`, ids and seqs derive from the messages, for runs that keep no state.
    """

    def __init__(self, *, repeatable: bool = False) -> None:
        self.tracks: dict[int, Track] = {}
        self.messages: dict[str, Memory] = {}
        self.unsaved_tracks: set[int] = set()
        self.unsaved_messages: set[str] = set()
        self._repeatable = repeatable
        self._by_message: dict[str, set[int]] = {}

    def restore(self, tracks: Iterable[Track], messages: dict[str, Memory]) -> None:
        self.messages = messages
        for track in tracks:
            self._add(track)
        self.unsaved_tracks.clear()

    def take(self, message: Message, drafts: list[Alert], now: int) -> list[Track]:
        """Returns the events that it touches. Messages may come in any order, and again."""
        own, sent_s = (
            _key(Reference(message.sender, message.identifier), message.actual),
            message.sent_s,
        )
        # By key, the newest edition that it supersedes. An agency's times may run backwards.
        cited = {_key(r, message.actual): max(r.sent_s, sent_s) for r in message.references}
        keys, is_cancel = [*cited, own], message.kind == "cancel"
        family = [
            self.tracks[i] for i in sorted({i for k in keys for i in self._by_message.get(k, ())})
        ]
        places, drafts = (drafts, []) if is_cancel else ([], drafts)
        self._check_room(len(drafts), family)

        known = self.messages.get(own) or Memory(-1, False, 0)
        outdated = known.superseded and sent_s <= known.sent_s
        if sent_s < known.sent_s and not outdated:
            return []  # an old edition, under an identifier that its agency reuses
        keep_until = (
            max([now, *(d.expiry_s for d in (*drafts, *(t.draft for t in family)))]) + MEMORY_S
        )
        self._remember(own, Memory(sent_s, outdated, keep_until))
        for key, edition_s in cited.items():
            self._remember(key, Memory(edition_s, True, keep_until))

        named = [
            t for t in family if t.lineage[-1] == own or t.sent_s <= cited.get(t.lineage[-1], 0)
        ]
        met_before = sent_s == known.sent_s and not outdated
        if met_before and (not named or any(t.cancelled and t.sent_s > sent_s for t in named)):
            return []  # a sibling has taken over or ended what it began
        if outdated:
            drafts = []
        if not named:
            named, drafts = _among_siblings(family, sent_s, drafts, places if is_cancel else None)
        if self._repeatable and is_cancel and not family:
            return [self._orphan_cancel(keys, message)]
        return self._succeed([t for t in named if not t.cancelled], drafts, keys, sent_s)

    def due(self, now: int) -> Iterator[Track]:
        for track in list(self.tracks.values()):
            lapsed = track.draft.expiry_s <= now
            if lapsed and track.changed:  # news that is already over still ends what went before
                track.cancelled = True
            if track.cancelled:
                if track.changed and now < max(track.issued_expiry_s, track.live_until):
                    yield track
            elif not lapsed and (
                track.changed
                or track.live_until - RENEW_S <= now < track.draft.expiry_s > track.live_until
            ):
                yield track

    def next_alert(self, track: Track, key_id: int, now: int) -> Alert:
        """Changes nothing, since signing may fail."""
        event_id = track.event_id
        seq = track.seq + 1
        replaces = tuple(track.replaces)
        flags = track.draft.flags
        lasts_s = track.draft.expiry_s - now
        if track.cancelled:
            flags = flags & ~Flag.URGENT | Flag.CANCEL
            lasts_s = max(track.issued_expiry_s, track.live_until) - now
        elif seq >= MAX_SEQ:  # §8
            replaces = (*replaces[-3:], event_id)
            event_id = self._free_id("")
            seq = 0
            flags |= Flag.URGENT
        elif seq:
            flags |= Flag.UPDATE
        numbered = replace(track.draft, origin_key_id=key_id, event_id=event_id, seq=seq)
        ttl_s = min(max(lasts_s, MIN_TTL_S), MAX_TTL_S)
        return replace(numbered, timestamp_s=now, ttl_s=ttl_s, flags=int(flags), replaces=replaces)

    def issued(self, track: Track, alert: Alert, packet: bytes) -> None:
        self._remove(track)
        track.event_id = alert.event_id
        track.seq = alert.seq
        track.replaces = list(alert.replaces)
        track.live_until = max(track.live_until, alert.timestamp_s + alert.ttl_s)
        track.issued_expiry_s = max(track.issued_expiry_s, alert.expiry_s)
        track.changed = False
        track.packet = packet
        self._add(track)

    def begin_afresh(self) -> None:
        """For a new key, under which no relay knows our events."""
        for old in list(self.tracks.values()):
            self._remove(old)
            fresh = Track(
                event_id=self._free_id(""), draft=old.draft, lineage=old.lineage, sent_s=old.sent_s
            )
            self._add(replace(fresh, cancelled=old.cancelled))

    def forget(self, now: int) -> None:
        for track in list(self.tracks.values()):
            if max(track.draft.expiry_s, track.issued_expiry_s, track.live_until) + RENEW_S < now:
                self._remove(track)
        for key in [key for key, memory in self.messages.items() if memory.keep_until < now]:
            del self.messages[key]
            self.unsaved_messages.add(key)

    def _check_room(self, drafts: int, family: list[Track]) -> None:
        """Updates and Cancels of what we follow always fit."""
        growth = drafts - sum(not track.cancelled for track in family)
        too_many = growth > 0 and len(self.tracks) + growth > MAX_TRACKS
        if too_many or (not family and len(self.messages) > MAX_MESSAGES):
            raise CapError("the gateway is following as many events as it can")

    def _succeed(
        self, old: list[Track], drafts: list[Alert], keys: list[str], sent_s: int
    ) -> list[Track]:
        """Each draft continues the event most like it, or starts one. The rest are cancelled."""
        choices = pair(drafts, [track.draft for track in old])
        touched = []
        for draft, choice in zip(drafts, choices, strict=True):
            track = self._start(keys, draft) if choice is None else old[choice]
            touched.append(track)
            self._remove(track)
            if draft != track.draft or self._repeatable:
                track.changed = True
            lineage = [key for key in track.lineage if key not in keys] + keys
            track.lineage = lineage[:1] + lineage[1:][1 - MAX_LINEAGE :]
            track.draft = draft
            track.sent_s = sent_s
            self._add(track)
        for track in [track for track in old if track not in touched]:
            track.cancelled = True
            track.changed = True
            track.sent_s = max(track.sent_s, sent_s)
            self.unsaved_tracks.add(track.event_id)
            touched.append(track)
        return touched

    def _start(self, keys: list[str], draft: Alert) -> Track:
        # Without state, each reference stands for one earlier seq.
        seq = len(keys) - 2 if self._repeatable else -1
        track = Track(
            event_id=self._free_id(keys[0]), draft=draft, lineage=keys[-1:], sent_s=0, seq=seq
        )
        self._add(track)
        return track

    def _orphan_cancel(self, keys: list[str], message: Message) -> Track:
        flags = Flag.ALERT if message.actual else Flag.ALERT | Flag.TEST
        blank = Alert(
            origin_key_id=0,
            timestamp_s=0,
            event_id=0,
            ttl_s=0,
            flags=int(flags),
            hazard_major=Hazard.OTHER.major,
        )
        track = self._start(keys, blank)
        track.cancelled = True
        track.live_until = message.sent_s + MAX_TTL_S
        track.seq = max(track.seq, 0)
        return track

    def _free_id(self, root: str) -> int:
        """Random for a gateway: if it loses its state, a reused id and seq would be dropped."""
        seed = root.encode() if self._repeatable else secrets.token_bytes(16)
        while True:
            seed = sha256(seed).digest()
            event_id = int.from_bytes(seed[:4])
            if event_id and event_id not in self.tracks:
                return event_id

    def _remember(self, key: str, memory: Memory) -> None:
        if old := self.messages.get(key):
            memory.keep_until = max(memory.keep_until, old.keep_until)
            if old.sent_s > memory.sent_s:
                memory.sent_s = old.sent_s
                memory.superseded = old.superseded
        self.messages[key] = memory
        self.unsaved_messages.add(key)

    def _add(self, track: Track) -> None:
        self.tracks[track.event_id] = track
        self.unsaved_tracks.add(track.event_id)
        for key in track.lineage:
            self._by_message.setdefault(key, set()).add(track.event_id)

    def _remove(self, track: Track) -> None:
        del self.tracks[track.event_id]
        self.unsaved_tracks.add(track.event_id)
        for key in track.lineage:
            self._by_message[key].discard(track.event_id)
            if not self._by_message[key]:
                del self._by_message[key]


def _key(reference: Reference, actual: bool) -> str:
    """A test or an exercise can neither update nor cancel a real alert."""
    name = f"{actual}\n{reference.sender.lower()}\n{reference.identifier}"
    return sha256(name.encode()).hexdigest()[:24]


def _among_siblings(
    family: list[Track], sent_s: int, drafts: list[Alert], cancels_at: list[Alert] | None
) -> tuple[list[Track], list[Alert]]:
    """The events that a message succeeds, and those of its drafts that are still news.

    Some agencies reference only their first message, whose events a sibling may have taken over.
    """
    older = [track for track in family if track.sent_s < sent_s and not track.cancelled]
    if cancels_at is not None:
        if cancels_at:
            older = [t for t in older if any(overlap(place, t.draft) for place in cancels_at)]
        return older, []
    newer = [track for track in family if track.sent_s > sent_s]
    news = [d for d in drafts if not any(t.cancelled or same_warning(d, t.draft) for t in newer)]
    heirs = [track for track in older if any(same_warning(draft, track.draft) for draft in news)]
    choices = pair(news, [track.draft for track in heirs])
    return [heirs[choice] for choice in choices if choice is not None], news
