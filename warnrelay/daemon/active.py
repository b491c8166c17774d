"""The alerts in force, for status. There may be 100,000, so the work is spread over many turns."""

import asyncio
from collections.abc import AsyncIterator, Sequence
from heapq import nlargest
from typing import TypeVar

from warnrelay.core.delivery.in_force import standing
from warnrelay.core.describe import Json, describe
from warnrelay.core.pipeline import Pipeline
from warnrelay.wire import peek

MAX_SHOWN = 100
_PER_TURN = 100

T = TypeVar("T")


async def in_force(pipeline: Pipeline, now: float, *, is_client: bool) -> list[bytes]:
    """A client shows what concerns its place, and a relay what it has accepted."""
    here = pipeline.location if is_client else None
    packets = []
    for key in pipeline.events:
        async for events in _slices(list(key.events.values())):
            for event in events:
                if is_client or event.accepted:
                    found = standing(pipeline, key, event, now, here)
                    if found.ending is None:
                        packets.append(found.version.packet)
    return packets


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
