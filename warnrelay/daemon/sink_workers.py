"""Takes notices from their queues to the sinks, each sink in a task of its own."""

import asyncio
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from time import monotonic

from warnrelay.core.backoff import Backoff
from warnrelay.core.delivery.sink_queue import SinkQueue
from warnrelay.core.delivery.tracker import EventTracker
from warnrelay.core.describe import Json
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


@dataclass(slots=True)
class _Worker:
    """One sink's task and counts."""

    sink: Sink
    queue: SinkQueue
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
        for name in self.tracker.queues.keys() - sinks.keys():
            if events := self.tracker.believed_in_force(name):
                self._log.warning(
                    "sink_removed_with_alerts_in_force",
                    sink=name,
                    events=events,
                    effect="it will not be told when they end",
                )
        lost = self.tracker.configure({name: sink.filter for name, sink in sinks.items()})
        for name in filter(lost.get, lost):
            self._log.warning("sink_removed_with_notices_unsent", sink=name, notices=lost[name])
        for name, (sink, _) in sinks.items():
            worker = self._workers.setdefault(name, _Worker(sink, self.tracker.queues[name]))
            worker.sink = sink
            worker.task = worker.task or self._tasks.spawn(self._deliver_for_ever(name, worker))
        self.turn()

    def follow_packets(self) -> None:
        self.tracker.follow_packets(self._clock.now())
        if self._workers:
            self._wake()

    def turn(self) -> None:
        """Compare some more events with what the sinks know."""
        self.tracker.turn(self._clock.now())
        self._wake()

    def delivering(self) -> bool:
        return any(worker.queue.size and not worker.problem for worker in self._workers.values())

    def warnings(self) -> list[str]:
        return [
            f"the sink {name} is failing"
            for name, worker in self._workers.items()
            if worker.problem
        ]

    def metrics(self) -> Iterator[Family]:
        workers = self._workers.items()
        delivered = {name: worker.delivered for name, worker in workers}
        yield Family("sink_delivered_total", "Notices delivered.", delivered, ["sink"])
        failures = {name: worker.failures for name, worker in workers}
        yield Family("sink_failures_total", "Failed attempts.", failures, ["sink"])
        up = {name: int(not worker.problem) for name, worker in workers}
        yield Family("sink_up", "0 while failing or stuck.", up, ["sink"])
        pending = {name: worker.queue.size for name, worker in workers}
        yield Family("sink_pending", "Notices in the outbox.", pending, ["sink"])
        drops = {
            (name, reason): count
            for name, worker in workers
            for reason, count in worker.queue.drops.items()
        }
        yield Family("sink_dropped_total", "Notices given up.", drops, ["sink", "reason"])

    def status(self) -> list[Json]:
        return [
            {
                "name": name,
                "delivered": worker.delivered,
                "pending": worker.queue.size,
                "failures": worker.failures,
                "problem": worker.problem,
            }
            for name, worker in self._workers.items()
        ]

    def _wake(self) -> None:
        for worker in self._workers.values():
            if worker.queue.size:
                worker.work.set()

    async def _deliver_for_ever(self, name: str, worker: _Worker) -> None:
        queue = worker.queue
        sink = worker.sink
        stored = 0  # the number of the last notice known to be on disk
        failures = 0
        try:
            while True:
                worker.work.clear()
                notice = self.tracker.next_notice(name, self._clock.now())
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
                    self.tracker.delivered(notice, self._clock.now())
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
