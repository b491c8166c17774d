"""A node's alerts, for status. There may be 100,000, so the work is spread over many turns."""

import asyncio

from warnrelay.core.describe import Json, describe
from warnrelay.core.events.history import describe_outcome, outcome_of
from warnrelay.core.overview import Overview
from warnrelay.core.pipeline import Pipeline

EVENTS_PER_TURN = 100


async def alert_status(pipeline: Pipeline, now: float, *, is_client: bool) -> Json:
    overview = await _survey(pipeline, now, is_client=is_client)
    alerts = []
    for outcome in overview.most_pressing():
        alerts.append(describe(outcome.packet, outcome.origin, pipeline.location))
        await asyncio.sleep(0)
    ended = []
    for outcome in overview.recently_ended():
        ended.append(describe_outcome(outcome, pipeline.location))
        await asyncio.sleep(0)
    return {"active_alerts": overview.count_in_force, "alerts": alerts, "recently_ended": ended}


async def _survey(pipeline: Pipeline, now: float, *, is_client: bool) -> Overview:
    """A client shows what concerns its place, and a relay what it has accepted."""
    here = pipeline.location if is_client else None
    overview = Overview(now)
    for key in pipeline.events:
        events = list(key.events.values())
        for start in range(0, len(events), EVENTS_PER_TURN):
            for event in events[start : start + EVENTS_PER_TURN]:
                if is_client or event.accepted:
                    overview.add(outcome_of(pipeline, key, event, now, here))
            await asyncio.sleep(0)
    return overview
