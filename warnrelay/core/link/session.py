"""Our side of the link to one listed peer: keepalives, and offering until it lacks nothing."""

from collections import deque
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from math import ceil, inf
from typing import NamedTuple, Protocol

from warnrelay.core.backoff import Backoff
from warnrelay.core.link.cookies import RandomBytes
from warnrelay.core.link.liveness import Liveness, PeerState
from warnrelay.core.link.offers import Batch, Offers
from warnrelay.core.link.outbox import Pacer
from warnrelay.core.link.shelf import Shelf
from warnrelay.core.verdict import Priority, priority_of
from warnrelay.wire import link
from warnrelay.wire.link import Answer, Envelope, Fate, Message, Offer, Ping, Pong, Repair, Retry

LINK_SHARE = 1 / 20  # of a paced link: half for our requests, and half for our replies
MIN_TIMEOUT_S = 0.04
QUICK_TRIES = 6  # of an unanswered offer, before its wait begins to double
MAX_REPAIRS = 30  # of one batch; what the peer still lacks then cannot get through
MAX_QUESTIONS = 64  # that may still be answered
_KEEPALIVE_BYTES = 128  # a keepalive or its reply, with room for one more
_BACKED_UP_S = 0.05
_FILLS_PER_POLL = 4
_FAULTS = frozenset({Fate.BAD_SIGNATURE, Fate.FUTURE, Fate.QUOTA, Fate.REFUSED})


class Setback(NamedTuple):
    fate: Fate
    at: float


class Carrier(Protocol):
    """The way to the peer: UDP, or a simulation."""

    @property
    def paths(self) -> Sequence[Hashable]:
        """One for each of its addresses."""

    @property
    def backed_up(self) -> bool:
        """Whether first sends are still waiting, so that an offer would come too early."""

    def send_control(self, path: Hashable, data: bytes) -> None: ...

    def send_repair(self, data: bytes, priority: Priority) -> None: ...


@dataclass(frozen=True, slots=True, kw_only=True)
class Terms:
    """How a link is to be run."""

    keepalive_s: float = 5.0
    probes: bool = True  # false: the peer is answered, and never asked
    offers: bool = True
    bytes_per_s: float | None = None


@dataclass(slots=True, kw_only=True)
class Question:
    """A request that awaits its reply. Only whoever has seen it knows its nonce."""

    session: "Session"
    path: Hashable
    asked_at: float
    batch: Batch | None  # None: a keepalive
    ids: list[bytes]
    is_retry: bool


class Session:
    """`poll` it at its `due` time, and hand it the replies to its questions."""

    def __init__(
        self,
        carrier: Carrier,
        terms: Terms,
        liveness: Liveness,
        shelf: Shelf,
        questions: dict[bytes, Question],
        random_bytes: RandomBytes,
    ) -> None:
        self.liveness = liveness
        self.due = 0.0
        self.key_fate = Fate.ACCEPTED  # what the peer would make of our own key, if we have one
        self.refusal: Setback | None = None  # the last one that points to a fault
        self.given_up: Setback | None = None  # the last packet that no repair got across
        self._carrier = carrier
        self._shelf = shelf
        self._questions = questions  # of all sessions, by nonce
        self._nonces: deque[bytes] = deque()
        self._random_bytes = random_bytes
        self._offers = Offers(shelf)
        self._cookies: dict[Hashable, bytes] = {}
        self._path: Hashable = None
        self._epoch: int | None = None
        self.set_terms(terms)

    @property
    def working_path(self) -> Hashable | None:
        """The address that is known to answer. Without one, all of them are sent to."""
        is_answering = self.liveness.unanswered <= 1 and self._path in self._carrier.paths
        return self._path if is_answering else None

    @property
    def least_interval_s(self) -> int:
        """Between keepalives, for them to fit a paced link's share."""
        return min(ceil(_KEEPALIVE_BYTES / self._requests.bytes_per_s), 0xFFFF)

    def set_terms(self, terms: Terms) -> None:
        self.terms = terms
        share = terms.bytes_per_s * LINK_SHARE / 2 if terms.bytes_per_s else inf
        self._requests = Pacer(share)
        self._replies = Pacer(share)
        self.liveness.keepalive_s = max(terms.keepalive_s, self.least_interval_s)
        self.liveness.ask_at = min(self.liveness.ask_at, self.due)

    def close(self) -> None:
        while self._nonces:
            self._questions.pop(self._nonces.pop(), None)

    def may_reply(self, size: int, now: float) -> bool:
        return self._replies.take(size, now)

    def take_request(self, proven: Message | None, now: float) -> None:
        """The peer has asked us something. If we never ask, its keepalives are all that we hear."""
        liveness = self.liveness
        if self.terms.probes:
            liveness.ask_soon(now)
        elif isinstance(proven, Ping):
            liveness.heard(now)
            liveness.their_interval_s = proven.interval_s
            liveness.registry_version = proven.registry_version
            liveness.clock_offset_s = proven.time_ms / 1000 - self._shelf.introduction().time_s

    def take_reply(self, question: Question, envelope: Envelope, now: float) -> None:
        reply = envelope.message
        self._cookies = {p: c for p, c in self._cookies.items() if p in self._carrier.paths}
        self._cookies[question.path] = envelope.cookie
        if self.working_path not in (None, question.path):
            return  # another address of the same name, which may be another node
        if isinstance(reply, Retry):
            self._retry(question, now)
        elif isinstance(reply, Pong) and question.batch is None:
            self._take_pong(question, reply, now)
        elif isinstance(reply, Answer) and question.batch and len(reply.fates) == len(question.ids):
            self._take_answer(question, question.batch, reply, now)

    def poll(self, now: float) -> None:
        if not self.terms.probes:
            self.due = inf
            return
        if now >= self.liveness.ask_at:
            working = self.working_path
            for path in self._carrier.paths if working is None else [working]:
                self._ping(path, now)
            self.liveness.asked(now)
        self.due = self.liveness.ask_at
        if self.terms.offers and self.liveness.state(now) is PeerState.UP:
            self.due = min(self.due, self._offer(now))

    def _offer(self, now: float) -> float:
        """Returns when to look again."""
        if self._carrier.backed_up:
            return now + _BACKED_UP_S
        fitting = self._requests.bytes_per_s * self.terms.keepalive_s / link.ID_BYTES
        most_ids = int(min(max(fitting, 4), link.MAX_IDS))
        has_more = all(self._offers.fill(most_ids) for _ in range(_FILLS_PER_POLL))
        for batch in self._offers.batches:
            if now >= batch.due:
                self._send_batch(batch, now)
        return now if has_more else min((one.due for one in self._offers.batches), default=inf)

    def _send_batch(self, batch: Batch, now: float) -> None:
        if 0 < batch.unanswered < QUICK_TRIES and not self.terms.bytes_per_s:
            # Asking first takes three packets to get through, and sending again takes one.
            self._repair([packet_id for packet_id in batch.pressing if packet_id in batch.ids])
        self._ask(self._path, Offer(batch.ids), batch, now)
        batch.unanswered += 1
        timeout_s = max(2 * (self.liveness.round_trip_s or 0), MIN_TIMEOUT_S)
        backoff = Backoff(first_s=timeout_s, longest_s=max(timeout_s, self.terms.keepalive_s / 2))
        wait_s = backoff.delay_s(batch.unanswered - QUICK_TRIES + 1)
        batch.due = now + max(wait_s, self._requests.delay(link.OVERHEAD_BYTES, now))

    def _ping(self, path: Hashable, now: float, *, is_retry: bool = False) -> None:
        about_us = self._shelf.introduction()
        ping = Ping(
            interval_s=min(ceil(self.liveness.interval_s), 0xFFFF),
            registry_version=about_us.registry_version,
            time_ms=max(0, int(about_us.time_s * 1000)),
            key=about_us.key,
        )
        self._ask(path, ping, None, now, is_retry=is_retry)

    def _ask(
        self,
        path: Hashable,
        request: Ping | Offer,
        batch: Batch | None,
        now: float,
        *,
        is_retry: bool = False,
    ) -> None:
        nonce = self._random_bytes(link.TOKEN_BYTES)
        data = link.encode(request, cookie=self._cookies.get(path, link.NO_TOKEN), nonce=nonce)
        if not self._requests.take(len(data), now):
            return
        ids = list(batch.ids) if batch else []
        self._questions[nonce] = Question(
            session=self, path=path, asked_at=now, batch=batch, ids=ids, is_retry=is_retry
        )
        self._nonces.append(nonce)
        if len(self._nonces) > MAX_QUESTIONS:
            self._questions.pop(self._nonces.popleft(), None)
        self._carrier.send_control(path, data)

    def _retry(self, question: Question, now: float) -> None:
        """At once, but only once: if our address changes with each packet, no cookie will do."""
        if question.is_retry:
            return
        if question.batch is None:
            self._ping(question.path, now, is_retry=True)
            self.liveness.ask_soon(now)
        elif question.batch in self._offers.batches:
            self._ask(question.path, Offer(question.batch.ids), question.batch, now, is_retry=True)

    def _take_pong(self, question: Question, pong: Pong, now: float) -> None:
        liveness = self.liveness
        round_trip_s = now - question.asked_at
        if liveness.unanswered > 1:  # it is back, so what waits for it need not wait longer
            for batch in self._offers.batches:
                batch.due = now
        liveness.their_interval_s = pong.interval_s
        liveness.answered(now)
        liveness.measured(round_trip_s)
        liveness.registry_version = pong.registry_version
        our_time_s = self._shelf.introduction().time_s - round_trip_s / 2
        liveness.clock_offset_s = pong.time_ms / 1000 - our_time_s
        self.key_fate = pong.key_fate
        self._path = question.path
        self._follow_epoch(pong.epoch)

    def _take_answer(self, question: Question, batch: Batch, answer: Answer, now: float) -> None:
        self.liveness.heard(now)
        self._follow_epoch(answer.epoch)
        if batch not in self._offers.batches:
            return
        for fault in _FAULTS.intersection(answer.fates):
            self.refusal = Setback(fault, now)
        fates = zip(question.ids, answer.fates, strict=True)
        missing = [one for one, fate in fates if fate is Fate.MISSING and one in batch.ids]
        if missing and question.asked_at < batch.repaired_at:
            return  # it was asked before our last repair was sent
        batch.ids = self._repair(missing)
        batch.repaired_at = now
        batch.repairs += 1
        batch.unanswered = 0
        batch.due = now
        if batch.ids and batch.repairs > MAX_REPAIRS:
            self.given_up = Setback(Fate.MISSING, now)
            batch.ids = []
        if not batch.ids:
            self._offers.batches.remove(batch)

    def _repair(self, ids: list[bytes]) -> list[bytes]:
        """Send those that are still on offer, and return their ids."""
        packets = {one: packet for one in ids if (packet := self._shelf.packet(one))}
        cookie = self._cookies.get(self._path, link.NO_TOKEN)
        for repair in Repair.fitting(packets.values()):
            data = link.encode(repair, cookie=cookie, nonce=link.NO_TOKEN)
            self._carrier.send_repair(data, min(map(priority_of, repair.packets)))
        return list(packets)

    def _follow_epoch(self, epoch: int) -> None:
        if epoch != self._epoch:
            self._epoch = epoch
            self._offers.start_over()
