"""The signed TLV block (§9). Reading never fails: core safety cannot depend on a TLV."""

import struct
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from warnrelay.wire import polygon
from warnrelay.wire.errors import EncodeError, require_unsigned
from warnrelay.wire.polygon import Point

HAZARD_NAME = 1
POLYGON = 2
REPLACES = 3
MAX_VALUE_BYTES = 255
_IDS_PER_TLV = MAX_VALUE_BYTES // 4
_POINT = struct.Struct(">ii")


class Tlvs(NamedTuple):
    hazard_name: str
    polygon: tuple[Point, ...]
    replaces: tuple[int, ...]


def read(block: bytes) -> Tlvs:
    """The first name, the first valid polygon, and the ids of every REPLACES."""
    name = ""
    points: tuple[Point, ...] = ()
    for kind, value in _split(block):
        if kind == HAZARD_NAME and not name:
            name = value.decode(errors="replace")
        elif kind == POLYGON and not points:
            points = _read_polygon(value)
    return Tlvs(name, points, replaced(block))


def replaced(block: bytes) -> tuple[int, ...]:
    ids = b"".join(v for kind, v in _split(block) if kind == REPLACES and len(v) % 4 == 0)
    return struct.unpack(f">{len(ids) // 4}I", ids)


def write(name: str, points: Sequence[Point], replaces: Sequence[int]) -> bytes:
    values = []
    if name:
        values.append((HAZARD_NAME, _write_name(name)))
    if points:
        values.append((POLYGON, b"".join(_POINT.pack(*p) for p in polygon.as_written(points))))
    for event_id in replaces:
        require_unsigned("a replaced event id", event_id, 32)
    for start in range(0, len(replaces), _IDS_PER_TLV):
        ids = replaces[start : start + _IDS_PER_TLV]
        values.append((REPLACES, struct.pack(f">{len(ids)}I", *ids)))
    return b"".join(bytes((kind, len(value))) + value for kind, value in values)


def _split(block: bytes) -> Iterator[tuple[int, bytes]]:
    start = 0
    while start + 2 <= len(block):
        end = start + 2 + block[start + 1]
        if end > len(block):
            return
        yield block[start], block[start + 2 : end]
        start = end


def _read_polygon(value: bytes) -> tuple[Point, ...]:
    if len(value) % _POINT.size or len(value) > polygon.MAX_POINTS * _POINT.size:
        return ()
    points = tuple(_POINT.iter_unpack(value))
    return () if polygon.flaw(points) else points


def _write_name(name: str) -> bytes:
    try:
        value = name.encode()
    except UnicodeEncodeError:
        raise EncodeError("hazard_name is not valid Unicode text") from None
    if len(value) > MAX_VALUE_BYTES:
        raise EncodeError(f"hazard_name takes {len(value)} bytes; at most {MAX_VALUE_BYTES} fit")
    return value
