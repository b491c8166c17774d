"""Takes notices from their queues to the sinks, each sink in a task of its own."""

import asyncio
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from time import monotonic

from warnrelay.core.backoff import Backoff
from warnrelay.core.delivery.tracker import EventTracker
from warnrelay.core.describe import Json, describe, iso_time, summary
from warnrelay.core.registry import Change
from warnrelay.core.verdict import Reason
from warnrelay.daemon.store_writer import StoreWriter
from warnrelay.daemon.wallclock import WallClock
from warnrelay.service.logs import Log
from warnrelay.service.metrics import Family
from warnrelay.service.tasks import Tasks, wait_for
from warnrelay.sinks.build import FilteredSink
from warnrelay.sinks.sink import DeliveryError, Sink

RETRY = Backoff(first_s=0.25, longest_s=10.0)
DISK_S = 0.25  # how long a notice waits to be stored before it goes anyway
SLOW_S = 10.0
SWEEP_S = 600.0


@dataclass(slots=True)
class _Worker:
    """One sink's task and counts."""

    sink: Sink
    delivered: int = 0
    failures: int = 0
    last_error: str | None = None
    busy_since: float | None = None
    work: asyncio.Event = field(default_factory=asyncio.Event)
    task: asyncio.Task[None] | None = None

    @property
    def problem(self) -> str | None:
        slow = self.busy_since is not None and monotonic() - self.busy_since > SLOW_S
        return self.last_error or ("it is not taking what it is given" if slow else None)


class SinkWorkers:
    """Delivers each sink's queue, so that a slow sink delays no other."""

    def __init__(
        self, tracker: EventTracker, writer: StoreWriter, clock: WallClock, log: Log, tasks: Tasks
    ) -> None:
        self.tracker = tracker
        self._writer = writer
        self._clock = clock
        self._log = log
        self._tasks = tasks
        self._workers: dict[str, _Worker] = {}

    def configure(self, sinks: Mapping[str, FilteredSink]) -> None:
        """A sink that keeps its name keeps its outbox."""
        for name in self._workers.keys() - sinks.keys():
            if task := self._workers.pop(name).task:
                task.cancel()
        lost = self.tracker.configure({name: sink.filter for name, sink in sinks.items()})
        for name in filter(lost.get, lost):
            self._log.warning("sink_removed_with_notices_unsent", sink=name, notices=lost[name])
        for name, (sink, _) in sinks.items():
            worker = self._workers.setdefault(name, _Worker(sink))
            worker.sink = sink
            worker.task = worker.task or self._tasks.spawn(self._deliver_for_ever(name, worker))
        self.registry_changed(())  # a key may have been revoked while we were stopped

    def see(self, data: bytes, reason: Reason | None) -> None:
        if self._workers:
            too_old = self.tracker.too_old
            now = self._clock.now()
            self.tracker.see(data, reason, now)
            if self.tracker.too_old > too_old:
                judged_at = iso_time(self.tracker.time(now))
                self._log.warning("alert_too_old", **summary(describe(data)), judged_at=judged_at)
            self._wake()

    def registry_changed(self, changes: Sequence[Change]) -> None:
        self.tracker.registry_changed(changes, self._clock.now())
        self._wake()

    def delivering(self) -> bool:
        return any(self.tracker.queues[n].size and not c.problem for n, c in self._workers.items())

    async def sweep(self) -> None:
        while True:
            self.tracker.expire(self._clock.now())
            await asyncio.sleep(SWEEP_S)

    def warnings(self) -> list[str]:
        return [f"the sink {name} is failing" for name, c in self._workers.items() if c.problem]

    def metrics(self) -> Iterator[Family]:
        workers = self._workers.items()
        queues = self.tracker.queues.items()
        for name, text, values in (
            ("sink_delivered_total", "Notices delivered.", {n: c.delivered for n, c in workers}),
            ("sink_failures_total", "Failed attempts.", {n: c.failures for n, c in workers}),
            ("sink_up", "0 while failing or stuck.", {n: int(not c.problem) for n, c in workers}),
            ("sink_pending", "Notices in the outbox.", {n: queue.size for n, queue in queues}),
        ):
            yield Family(name, text, values, ["sink"])
        drops = {(n, reason): count for n, queue in queues for reason, count in queue.drops.items()}
        yield Family("sink_dropped_total", "Notices given up.", drops, ["sink", "reason"])
        yield Family("events_evicted_total", "Events no longer followed.", self.tracker.evicted)
        yield Family("alerts_too_old_total", "Accepted, but not acted on.", self.tracker.too_old)

    def status(self) -> list[Json]:
        return [
            {
                "name": name,
                "delivered": worker.delivered,
                "pending": self.tracker.queues[name].size,
                "failures": worker.failures,
                "problem": worker.problem,
            }
            for name, worker in self._workers.items()
        ]

    def _wake(self) -> None:
        for name, worker in self._workers.items():
            if self.tracker.queues[name].size:
                worker.work.set()

    async def _deliver_for_ever(self, name: str, worker: _Worker) -> None:
        queue = self.tracker.queues[name]
        sink = worker.sink
        stored = 0  # the number of the last notice known to be on disk
        failures = 0
        try:
            while True:
                worker.work.clear()
                notice = queue.next(self.tracker.time(self._clock.now()))
                if notice is None or sink is not worker.sink:
                    await sink.rest()
                    sink = worker.sink
                    if notice is None:
                        await worker.work.wait()
                elif notice.number > stored:
                    # Stored first: after a crash we must know that this sink is owed the ending.
                    stored = self.tracker.last_number
                    await self._writer.written(DISK_S)
                elif await self._attempt(name, worker, notice.body):
                    queue.delivered(notice)
                    self._writer.soon()
                    failures = 0
                else:
                    queue.failed(notice)
                    if not queue.has_untried:
                        failures += 1
                        await wait_for(worker.work, RETRY.delay_s(failures))
        finally:
            await sink.rest()

    async def _attempt(self, name: str, worker: _Worker, body: str) -> bool:
        worker.busy_since = monotonic()
        before = worker.last_error
        try:
            await worker.sink.deliver(body)
        except DeliveryError as error:
            worker.failures += 1
            worker.last_error = str(error)
            if not before:
                self._log.warning("sink_failing", sink=name, cause=worker.last_error)
        else:
            worker.delivered += 1
            worker.last_error = None
            if before:
                self._log.info("sink_recovered", sink=name)
        worker.busy_since = None
        return worker.last_error is None
