"""A relay's answers to its subscribers, once they have echoed their cookies."""

from collections.abc import Callable

from warnrelay.core.budget import Budget
from warnrelay.core.link.cookies import SocketAddress
from warnrelay.core.link.listings import Listings, Page
from warnrelay.core.link.responder import Responder
from warnrelay.core.link.shelf import Shelf
from warnrelay.core.link.subscribers import Door, Subscribers
from warnrelay.core.link.walks import Walks
from warnrelay.core.registry import Registry
from warnrelay.core.verdict import Outgoing
from warnrelay.wire.link import (
    PART_BYTES,
    Admission,
    AskPart,
    Cursor,
    Fetch,
    Found,
    Listing,
    Message,
    Part,
    Reply,
    SnapshotTag,
    Subscribe,
)

KINDS = frozenset({Subscribe.kind, Fetch.kind, AskPart.kind})
_COST_OF_LISTING = 1500  # in bytes of a subscriber's allowance, whatever it lists
_COST_OF_LOOKING = 64  # for each id that it fetches, found or not


class SubscriberService:
    """Admits subscribers, lists what they may have missed, and sends what they ask for."""

    def __init__(
        self,
        shelf: Shelf,
        registry: Registry,
        responder: Responder,
        worth_sending: Callable[[Outgoing], bool],
    ) -> None:
        self.subscribers = Subscribers()
        self.walks = Walks(self.subscribers, worth_sending)
        self.refused = 0  # keepalives from those whom we did not admit
        self.refused_at: dict[Admission, float] = {}
        self._shelf = shelf
        self._registry = registry
        self._responder = responder
        self._listings = Listings(shelf, self.walks.audiences)
        self._refusals = Budget(burst=5000, per_s=5000)

    def answer(
        self, request: Message, door: Door, address: SocketAddress, now: float
    ) -> list[Reply]:
        """No reply if it is over its allowance, or not subscribed."""
        packed = door.pack(address)
        if isinstance(request, Subscribe):
            return self._subscribe(request, door, packed, now)
        if isinstance(request, Fetch):
            return self._fetch(request, packed, now)
        snapshot = self._registry.snapshot
        is_allowed = self.subscribers.charge(packed, PART_BYTES, now)
        if isinstance(request, AskPart) and snapshot and is_allowed:
            data = snapshot.signed[request.offset : request.offset + PART_BYTES]
            return [Part(self._snapshot_tag(), request.offset, data)]
        return []

    def _subscribe(self, request: Subscribe, door: Door, packed: bytes, now: float) -> list[Reply]:
        admission = self.subscribers.admit(door, packed, request.cell, now)
        if admission is not Admission.SUBSCRIBED:
            self.refused += 1
            self.refused_at[admission] = now
            if not self._refusals.spend(now):
                return []
            page = Page([], Cursor(), has_more=False)
        elif self.subscribers.charge(packed, _COST_OF_LISTING, now):
            page = self._listings.page(request.cursor, request.cell, self._responder.epoch, now)
        else:
            return []
        about_us = self._shelf.introduction()
        listing = Listing(
            admission=admission,
            has_more=page.has_more,
            registry_version=about_us.registry_version,
            time_ms=about_us.time_ms,
            snapshot=self._snapshot_tag(),
            cursor=page.cursor,
            ids=page.ids,
        )
        return [listing]

    def _fetch(self, request: Fetch, packed: bytes, now: float) -> list[Reply]:
        if not self.subscribers.charge(packed, _COST_OF_LOOKING * len(request.ids), now):
            return []
        packets = list(filter(None, map(self._listings.packet, dict.fromkeys(request.ids))))
        if not self.subscribers.charge(packed, sum(map(len, packets)), now):
            return []
        return list(Found.fitting(packets))

    def _snapshot_tag(self) -> SnapshotTag:
        snapshot = self._registry.snapshot
        if snapshot is None:
            return _NO_SNAPSHOT
        return SnapshotTag(snapshot.version, snapshot.serial, len(snapshot.signed))


_NO_SNAPSHOT = SnapshotTag()
