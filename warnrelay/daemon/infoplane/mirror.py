"""The info-plane's routes. Anyone may call them, so all callers share one slice of work a turn."""

import asyncio
import os
from contextlib import suppress

from aiohttp import web

from warnrelay.core import infoplane
from warnrelay.core.pipeline import Pipeline
from warnrelay.core.replay import Entry
from warnrelay.daemon.wallclock import WallClock
from warnrelay.service.http import Handler
from warnrelay.wire import peek

_ENTRIES_PER_TURN = 200


class Mirror:
    """Serves the registry and the alerts that we hold, for others to sync from."""

    def __init__(self, pipeline: Pipeline, clock: WallClock) -> None:
        self.routes: dict[str, Handler] = {
            "/v1/registry": self._registry,
            "/v1/alerts": self._alerts,
        }
        self._pipeline = pipeline
        self._clock = clock
        self._run = os.urandom(8).hex()  # revisions start again at each start
        self._turn = asyncio.Lock()
        self._document: tuple[int, bytes] = (-1, b"")
        self._entries: tuple[int, list[Entry]] = (-1, [])

    async def _registry(self, request: web.BaseRequest) -> web.StreamResponse:
        registry = self._pipeline.registry
        headers = self._headers(registry.revision, "text/plain; charset=utf-8")
        if _unchanged(request, headers):
            return web.Response(status=304, headers=headers)
        if self._document[0] != registry.revision:
            signed = registry.snapshot.signed if registry.snapshot else None
            self._document = (
                registry.revision,
                infoplane.write_registry(signed, registry.advisories()),
            )
        return web.Response(body=self._document[1], headers=headers)

    async def _alerts(self, request: web.BaseRequest) -> web.StreamResponse:
        replay = self._pipeline.replay
        headers = self._headers(replay.revision, "application/octet-stream")
        if _unchanged(request, headers):
            return web.Response(status=304, headers=headers)
        if self._entries[0] != replay.revision:
            self._entries = replay.revision, replay.entries()
        entries = self._entries[1]
        response = web.StreamResponse(headers=headers)
        with suppress(ConnectionError):
            await response.prepare(request)
            if request.method != "HEAD":
                await self._stream(entries, response)
        return response

    async def _stream(self, entries: list[Entry], response: web.StreamResponse) -> None:
        """Each origin's newest first, so that the limit cuts the oldest."""
        await response.write(infoplane.ALERTS_START)
        room = infoplane.MAX_ALERTS_BYTES - len(infoplane.ALERTS_START + infoplane.ALERTS_END)
        for end in range(len(entries), 0, -_ENTRIES_PER_TURN):
            async with self._turn:
                await asyncio.sleep(0)
                now = self._clock.now()
                part = entries[max(0, end - _ENTRIES_PER_TURN) : end]
                chunk = infoplane.frame_alerts(e.packet for e in reversed(part) if _wanted(e, now))
            if (room := room - len(chunk)) < 0:
                break
            await response.write(chunk)
        await response.write_eof(infoplane.ALERTS_END)

    def _headers(self, revision: int, content_type: str) -> dict[str, str]:
        etag = f'"{self._run}-{revision}"'
        return {"ETag": etag, "Cache-Control": "no-cache", "Content-Type": content_type}


def _wanted(entry: Entry, now: float) -> bool:
    """An ending outstays its TTL, since a client may still be showing what it ends."""
    packet = entry.packet
    return now < entry.live_until or peek.is_cancel(packet) or bool(peek.replaces(packet))


def _unchanged(request: web.BaseRequest, headers: dict[str, str]) -> bool:
    return headers["ETag"] in request.headers.get("If-None-Match", "")
