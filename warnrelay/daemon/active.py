"""The alerts in force, for status. There may be 100,000, so the work is spread over many turns."""

import asyncio
from collections.abc import AsyncIterator, Sequence
from heapq import nlargest
from typing import TypeVar

from warnrelay.core.describe import Json, describe
from warnrelay.core.pipeline import Pipeline
from warnrelay.wire import peek
from warnrelay.wire.alert import EXPIRY

MAX_SHOWN = 100
_PER_TURN = 200

T = TypeVar("T")


async def carried(pipeline: Pipeline, now: float) -> list[bytes]:
    """A relay's view: accepted and live, and not cancelled, replaced or past its expiry."""
    standing = []
    replaced: set[tuple[int, int]] = set()
    sure = pipeline.clock.sure(now)
    async for entries in _slices(pipeline.replay.entries()):
        for entry in entries:
            packet = entry.packet
            if not peek.is_test(packet):
                origin, own_id = peek.event_key(packet)
                replaced.update((origin, n) for n in peek.replaces(packet) if n != own_id)
            expired = sure and 0 < int.from_bytes(packet[EXPIRY]) <= now
            ended = expired or peek.is_cancel(packet)
            if entry.accepted and now < entry.live_until and not ended:
                standing.append(packet)
    return [
        packet
        async for packets in _slices(standing)
        for packet in packets
        if peek.event_key(packet) not in replaced
    ]


async def most_pressing(packets: Sequence[bytes], pipeline: Pipeline) -> list[Json]:
    top: list[bytes] = []
    alerts = []
    async for some in _slices(packets):
        top = nlargest(MAX_SHOWN, [*top, *some], key=_importance)
    for packet in top:
        origin = pipeline.registry.origins.get(peek.origin_key_id(packet))
        alerts.append(describe(packet, origin, pipeline.location))
        await asyncio.sleep(0)
    return alerts


def _importance(packet: bytes) -> tuple[bool, bool, int]:
    return not peek.is_test(packet), peek.is_urgent(packet), peek.timestamp_s(packet)


async def _slices(items: Sequence[T]) -> AsyncIterator[Sequence[T]]:
    for start in range(0, len(items), _PER_TURN):
        yield items[start : start + _PER_TURN]
        await asyncio.sleep(0)
