"""What a relay lists to its subscribers. They all ask for the same, so it is worked out once."""

from dataclasses import dataclass, field
from typing import NamedTuple

from warnrelay.core.link.cells import Audience, Audiences, includes
from warnrelay.core.link.ids import id_of
from warnrelay.core.link.shelf import Shelf
from warnrelay.wire.link import MAX_IDS, Cursor

BLOCK = 32  # change numbers
BLOCKS_PER_PAGE = 4
FRESH_S = 2.0  # how long what has been worked out stands, if no event changes
MAX_CACHED = 4096  # blocks, cells of blocks, and pages


class Page(NamedTuple):
    ids: list[bytes]
    cursor: Cursor
    has_more: bool


class _Entry(NamedTuple):
    number: int
    ids: list[bytes]
    audience: Audience


@dataclass(slots=True)
class _Cache:
    facts: object = None
    until: float = 0.0
    blocks: dict[int, list[_Entry]] = field(default_factory=dict)
    in_cell: dict[tuple[int, int], list[_Entry]] = field(default_factory=dict)
    pages: dict[tuple[Cursor, int], Page] = field(default_factory=dict)
    packets: dict[bytes, bytes] = field(default_factory=dict)


class Listings:
    """The ids after a cursor: advisories first, then the events that may concern a cell."""

    def __init__(self, shelf: Shelf, audiences: Audiences) -> None:
        self._shelf = shelf
        self._audiences = audiences
        self._cache = _Cache()

    def page(self, cursor: Cursor, cell: int, epoch: int, now: float) -> Page:
        shelf = self._shelf
        cache = self._cache
        facts = (epoch, shelf.changes.head, len(shelf.advisory_ids))
        is_full = max(len(cache.pages), len(cache.in_cell), len(cache.blocks)) > MAX_CACHED
        if facts != cache.facts or now > cache.until or is_full:
            cache = self._cache = _Cache(facts, now + FRESH_S)
        if cursor.epoch != epoch:
            cursor = Cursor(epoch)
        page = cache.pages.get((cursor, cell))
        if page is None:
            page = cache.pages[cursor, cell] = self._page(cursor, cell)
        return page

    def packet(self, packet_id: bytes) -> bytes | None:
        return self._cache.packets.get(packet_id) or self._shelf.packet(packet_id)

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
                if entry.number <= cursor.events:
                    continue
                if len(ids) + len(entry.ids) > MAX_IDS:
                    return Page(ids, cursor, has_more=True)
                ids += [one for one in entry.ids if one not in ids]
                cursor = cursor._replace(events=entry.number)
            cursor = cursor._replace(events=min((block + 1) * BLOCK - 1, shelf.changes.head))
        return Page(ids, cursor, has_more=cursor.events < shelf.changes.head)

    def _entries(self, block: int, cell: int) -> list[_Entry]:
        cache = self._cache
        if block not in cache.blocks:
            cache.blocks[block] = self._read_block(block)
        if (block, cell) not in cache.in_cell:
            entries = [entry for entry in cache.blocks[block] if includes(entry.audience, cell)]
            cache.in_cell[block, cell] = entries
        return cache.in_cell[block, cell]

    def _read_block(self, block: int) -> list[_Entry]:
        entries = []
        numbers = range(block * BLOCK, (block + 1) * BLOCK)
        for number, subject in self._shelf.changes.first_of(numbers, BLOCK):
            packets = {id_of(packet): packet for packet in self._shelf.packets(subject)}
            if packets:
                self._cache.packets |= packets
                audience = self._audiences.of(next(iter(packets.values())))
                entries.append(_Entry(number, list(packets), audience))
        return entries
