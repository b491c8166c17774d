"""Writes the node's state behind it, on a thread, and keeps trying when the disk fails."""

import asyncio
import sqlite3
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from functools import partial

from warnrelay.core.delivery.tracker import EventTracker
from warnrelay.core.describe import Json
from warnrelay.core.pipeline import Pipeline
from warnrelay.core.registry import Change
from warnrelay.daemon.wallclock import WallClock
from warnrelay.errors import OperationError
from warnrelay.service.logs import Log
from warnrelay.service.tasks import in_thread, wait_for
from warnrelay.store.state import MAX_LOG_ROWS, Batch, Store

WRITE_BEHIND_S = 0.5
RETRY_S = 2.0
PATIENCE_S = 2.0  # the longest that anything waits for the disk
HUNG_S = 10.0


class StoreWriter:
    """Gathers what has changed into batches. Memory holds the truth while the disk fails."""

    def __init__(
        self, store: Store, pipeline: Pipeline, tracker: EventTracker, clock: WallClock, log: Log
    ) -> None:
        self.errors = 0
        self.fault: str | None = None
        self._store = store
        self._clock = clock
        self._log = log
        self._registry = pipeline.registry
        self._replay = pipeline.replay
        self._tracker = tracker
        self._saved_revision: int | None = None
        self._audit: deque[Json] = deque(maxlen=MAX_LOG_ROWS)
        self._forgotten: set[int] = set()
        self._rewrite = self._closed = False
        self._writing = asyncio.Lock()
        self._wake = asyncio.Event()
        self._next_write = asyncio.Event()

    def note(self, changes: Iterable[Change], audit: Iterable[Json]) -> None:
        self._forgotten.update(change.lost.origin_key_id for change in changes if change.lost)
        self._audit.extend(audit)
        self._wake.set()

    def soon(self) -> None:
        self._wake.set()

    async def written(self, patience_s: float) -> bool:
        """Whether an attempt to write all that has changed so far was over in time."""
        over = self._next_write
        self._wake.set()
        with suppress(TimeoutError):
            async with asyncio.timeout(
                0 if self.fault and patience_s <= PATIENCE_S else patience_s
            ):
                await over.wait()
        return over.is_set()

    async def commit(self, patience_s: float = PATIENCE_S) -> None:
        """Return when all that has changed so far is on disk, or else with a fault reported."""
        if not await self.written(patience_s) and not self.fault:
            self._report(f"a write is taking over {patience_s:g} s")

    async def close(self) -> None:
        """Stop writing, and fold the write-ahead log into the store unless the disk hangs."""
        self._closed = True
        with suppress(TimeoutError, sqlite3.Error):
            async with asyncio.timeout(PATIENCE_S), self._writing:
                await in_thread(self._store.close)

    async def run(self) -> None:
        while not self._closed:
            written = self._next_write
            self._next_write = asyncio.Event()
            if batch := self._gather():
                async with self._writing:
                    await self._write(batch)
            written.set()
            if self.fault:
                await asyncio.sleep(WRITE_BEHIND_S)
            await wait_for(self._wake, RETRY_S if self.fault else WRITE_BEHIND_S)

    def _gather(self) -> Batch | None:
        batch = Batch(int(self._clock.now()), whole=self._rewrite)
        if self._rewrite or self._saved_revision != self._registry.revision:
            batch.registry = self._registry.state()
            self._saved_revision = self._registry.revision
        batch.log = list(self._audit)
        self._audit.clear()
        batch.forgotten = self._forgotten
        self._forgotten = set()
        batch.entries = self._replay.unsaved
        self._replay.unsaved = {}
        if self._rewrite:
            batch.entries = dict(self._replay.items())
        batch.tracker = tracker = self._tracker.take_unsaved(whole=self._rewrite)
        self._rewrite = False
        changed = batch.registry or batch.log or batch.entries or tracker.posts or tracker.notices
        return batch if changed or self.fault else None

    async def _write(self, batch: Batch) -> None:
        write = asyncio.ensure_future(in_thread(partial(self._store.save, batch)))
        await asyncio.wait([write], timeout=HUNG_S)
        while not write.done():
            self._fail("the disk is not answering")
            self._replay.unsaved = {}  # these would grow for as long as the disk hangs
            self._tracker.take_unsaved(whole=False)
            await asyncio.wait([write], timeout=HUNG_S)
        try:
            write.result()
        except (OSError, sqlite3.Error, OperationError) as error:
            self._audit = deque([*batch.log, *self._audit], maxlen=MAX_LOG_ROWS)
            self._fail(str(error))
        else:
            if self.fault and not self._rewrite:
                self.fault = None
                self._log.info("store_recovered")

    def _fail(self, cause: str) -> None:
        """Memory holds the truth, so the next attempt writes all of it."""
        self._rewrite = True
        self._report(cause)

    def _report(self, cause: str) -> None:
        self.errors += 1
        if not self.fault:
            self._log.error("store_failing", path=str(self._store.path), cause=cause)
        self.fault = f"the store cannot be written: {cause}"
