"""What a relay lists to its subscribers. They all ask for the same, so it is worked out once."""

from dataclasses import dataclass, field
from typing import NamedTuple

from warnrelay.core.catalogue.catalogue import Shelf
from warnrelay.core.catalogue.ids import id_of
from warnrelay.core.subscribe.cells import Audience, Audiences, includes
from warnrelay.wire.link import MAX_IDS, Cursor

BLOCK = 32  # change numbers
BLOCKS_PER_PAGE = 4
FRESH_S = 30.0  # for so long, an alert that has lapsed may still be listed
MAX_CACHED = 32_768  # cells of blocks, pages, packets and changes


class Page(NamedTuple):
    ids: list[bytes]
    cursor: Cursor
    has_more: bool


class _Entry(NamedTuple):
    number: int
    subject: int
    ids: list[bytes]
    audience: Audience


@dataclass(slots=True)
class _Block:
    entries: list[_Entry]
    by_cell: dict[int, list[_Entry]] = field(default_factory=dict)


@dataclass(slots=True)
class _Cache:
    facts: object = None
    until: float = 0.0
    first_head: int = 0
    head: int = 0  # the last change that it knows of
    work: int = 0  # cells of blocks that have been worked out
    changed: dict[int, int] = field(default_factory=dict)  # by subject, since it was begun
    blocks: dict[int, _Block] = field(default_factory=dict)
    pages: dict[tuple[Cursor, int], Page] = field(default_factory=dict)
    packets: dict[bytes, bytes] = field(default_factory=dict)


class Listings:
    """The ids after a cursor: advisories first, then the events that may concern a cell."""

    def __init__(self, shelf: Shelf, audiences: Audiences) -> None:
        self._shelf = shelf
        self._audiences = audiences
        self._cache = _Cache()

    def page(self, cursor: Cursor, cell: int, epoch: int, now: float) -> Page:
        cache = self._fresh_cache(epoch, now)
        if cursor.epoch != epoch:
            cursor = Cursor(epoch)
        page = cache.pages.get((cursor, cell))
        if page is None:
            page = cache.pages[cursor, cell] = self._page(cursor, cell)
        return page

    def packet(self, packet_id: bytes) -> bytes | None:
        return self._cache.packets.get(packet_id) or self._shelf.packet(packet_id)

    def _fresh_cache(self, epoch: int, now: float) -> _Cache:
        """A change adds only to the last block, so the work on earlier ones is kept."""
        cache = self._cache
        head = self._shelf.changes.head
        facts = (epoch, len(self._shelf.advisory_ids))
        sizes = (cache.work, len(cache.pages), len(cache.packets), head - cache.first_head)
        if facts != cache.facts or now > cache.until or max(sizes) > MAX_CACHED:
            self._cache = _Cache(facts=facts, until=now + FRESH_S, first_head=head, head=head)
        elif head != cache.head:
            news = self._shelf.changes.first_of(range(cache.head + 1, head + 1), MAX_CACHED)
            cache.changed.update((subject, number) for number, subject in news)
            cache.blocks.pop(cache.head // BLOCK, None)
            cache.pages.clear()
            cache.head = head
        return self._cache

    def _page(self, cursor: Cursor, cell: int) -> Page:
        shelf = self._shelf
        ids = list(shelf.advisory_ids[cursor.advisories : cursor.advisories + MAX_IDS])
        cursor = cursor._replace(advisories=cursor.advisories + len(ids))
        if cursor.advisories < len(shelf.advisory_ids):
            return Page(ids, cursor, has_more=True)
        for _ in range(BLOCKS_PER_PAGE):
            following = shelf.changes.first_of(range(cursor.events + 1, shelf.changes.head + 1), 1)
            if not following:
                return Page(ids, cursor._replace(events=shelf.changes.head), has_more=False)
            block = following[0][0] // BLOCK
            for entry in self._entries(block, cell):
                comes_later = self._cache.changed.get(entry.subject, 0) > entry.number
                if entry.number <= cursor.events or comes_later:
                    continue
                if len(ids) + len(entry.ids) > MAX_IDS:
                    return Page(ids, cursor, has_more=True)
                ids += [one for one in entry.ids if one not in ids]
                cursor = cursor._replace(events=entry.number)
            cursor = cursor._replace(events=min((block + 1) * BLOCK - 1, shelf.changes.head))
        return Page(ids, cursor, has_more=cursor.events < shelf.changes.head)

    def _entries(self, number: int, cell: int) -> list[_Entry]:
        cache = self._cache
        if number not in cache.blocks:
            cache.blocks[number] = _Block(self._read_block(number))
        block = cache.blocks[number]
        if cell not in block.by_cell:
            block.by_cell[cell] = [one for one in block.entries if includes(one.audience, cell)]
            cache.work += 1
        return block.by_cell[cell]

    def _read_block(self, block: int) -> list[_Entry]:
        entries = []
        numbers = range(block * BLOCK, (block + 1) * BLOCK)
        for number, subject in self._shelf.changes.first_of(numbers, BLOCK):
            packets = {id_of(packet): packet for packet in self._shelf.packets(subject)}
            if packets:
                self._cache.packets |= packets
                newest, *others = packets.values()  # others may be another key's, for another area
                audience = None if others else self._audiences.of(newest)
                entries.append(_Entry(number, subject, list(packets), audience))
        return entries
