"""The node: its parts put together, started, reloaded and stopped."""

import asyncio
from pathlib import Path

from warnrelay.core.clock import EARLIEST_PLAUSIBLE
from warnrelay.core.delivery.tracker import EventTracker, Filter
from warnrelay.core.pipeline import Pipeline
from warnrelay.core.registry import RegistryContents
from warnrelay.daemon.config import Config, SyncSettings
from warnrelay.daemon.dispatch import Dispatcher
from warnrelay.daemon.imports import take_imports
from warnrelay.daemon.infoplane.mirror import Mirror
from warnrelay.daemon.infoplane.sync import Sync
from warnrelay.daemon.ingress import Ingress
from warnrelay.daemon.registry_file import objections, read_settings
from warnrelay.daemon.sink_workers import SinkWorkers
from warnrelay.daemon.status import NodeStatus
from warnrelay.daemon.store_writer import StoreWriter
from warnrelay.daemon.wallclock import WallClock
from warnrelay.links import udp
from warnrelay.links.peers import Peers
from warnrelay.service.lifecycle import DRAIN_S, warn_of_fixed
from warnrelay.service.logs import Log
from warnrelay.service.operator import OperatorRoutes
from warnrelay.service.tasks import Tasks, in_thread, wait_while
from warnrelay.sinks.build import FilteredSink, build_sinks
from warnrelay.sinks.settings import CONSOLE
from warnrelay.sinks.sink import Sink
from warnrelay.store.state import Store

TICK_S = 0.25
LAST_WRITE_S = 5.0
_NEED_RESTART = ("listen", "state_dir", "http", "info", "trust.master_key")


class Node:
    """A relay, or with a console a client, which forwards nothing."""

    def __init__(
        self, config_path: Path | None, console: Sink | None, log: Log, tasks: Tasks
    ) -> None:
        self._path, self._console, self._log, self._tasks = config_path, console, log, tasks
        self._config, self._file, self._sinks = self._read()
        config = self._config
        self._store = Store(config.state_dir, config.trust.master_key)
        self._store.lock()
        self._socks = udp.open_sockets(config.listen)  # the kernel holds alerts while we load
        stored = self._store.load()

        self._clock = clock = WallClock()
        now = clock.now()
        if now < stored.saved_at or 0 < stored.saved_at < EARLIEST_PLAUSIBLE <= now:
            stored.replay.shift(round(now - stored.saved_at), now)  # the downtime is unknown
        self._pipeline = pipeline = Pipeline(
            config.trust.master_key, stored.registry, stored.replay
        )
        self._peers = Peers(
            lambda outgoing: pipeline.worth_sending(outgoing, clock.now()), log, tasks
        )
        tracker = EventTracker(pipeline, stored.tracker)
        self._writer = StoreWriter(self._store, pipeline, tracker, clock, log)
        self._workers = SinkWorkers(tracker, self._writer, clock, log, tasks)
        self._dispatcher = Dispatcher(
            pipeline, self._peers, self._writer, self._workers, clock, log
        )
        self._ingress = Ingress(pipeline, clock, self._peers.lanes, self._dispatcher.act)
        self._sync = Sync(pipeline, self._ingress, self._dispatcher, log, tasks)
        self._dispatcher.on_gap = self._sync.soon
        self._status = NodeStatus(
            pipeline,
            self._peers,
            self._ingress,
            self._dispatcher,
            self._writer,
            self._sync,
            self._workers,
            clock,
            console is not None,
        )
        self._operator = OperatorRoutes("client" if console else "relay", self._status, log, tasks)

    async def start(self) -> None:
        config = self._config
        self._operator.bind("http", config.http.listen)
        self._operator.bind("info", config.info.listen, Mirror(self._pipeline, self._clock).routes)
        self._peers.listen(self._socks, self._ingress.receive)
        await self._apply(config, self._file, self._sinks)
        await self._peers.start_reading()
        for work in (
            self._writer.run(),
            self._dispatcher.release_advisories(),
            self._workers.sweep(),
            take_imports(config, self._dispatcher, self._writer),
            self._ticks(),
        ):
            self._tasks.spawn(work)
        await self._writer.commit()
        self._operator.announce(
            listen=self._peers.addresses(),
            peers=len(config.peers),
            registry_version=self._pipeline.registry.version,
            origins=len(self._pipeline.registry.origins),
        )

    async def reload(self) -> None:
        config, file, sinks = await in_thread(self._read)
        warn_of_fixed(self._log, self._config, config, _NEED_RESTART)
        if config.trust.master_key != self._config.trust.master_key:
            file = None  # it describes another mesh
        await self._apply(config, file, sinks)

    async def stop(self) -> None:
        self._operator.ready = False
        self._sync.configure(SyncSettings())
        self._peers.stop_reading()
        await wait_while(self._busy, DRAIN_S)
        await self._writer.commit(LAST_WRITE_S)
        self._dispatcher.traffic_log.summarise(self._status.losses())
        if unsent := sum(peer.outbox.size for peer in self._peers.by_address.values()):
            self._log.warning("stopping_with_packets_unsent", packets=unsent)
        self._peers.close()
        await self._writer.close()

    def _busy(self) -> bool:
        waiting = self._ingress.intake.size > 0 or self._dispatcher.holding
        return waiting or self._peers.sending() or self._workers.delivering()

    def _read(self) -> tuple[Config, RegistryContents | None, dict[str, FilteredSink]]:
        config, file = read_settings(self._path)
        sinks = build_sinks(config.sinks, self._path)
        if self._console:
            sinks[CONSOLE] = FilteredSink(self._console, Filter(tests=True))
        return config, file, sinks

    async def _apply(
        self, config: Config, file: RegistryContents | None, sinks: dict[str, FilteredSink]
    ) -> None:
        pipeline = self._pipeline
        pipeline.location = config.here
        pipeline.max_packet_bytes = config.limits.max_packet_bytes
        pipeline.replay.limit_per_origin = config.limits.max_events_per_origin
        pipeline.clock.trusted = config.clock.trusted
        pipeline.clock.max_ahead_s = config.clock.max_ahead_s
        self._workers.configure(sinks)
        if file:
            path = str(config.trust.registry_file)
            self._dispatcher.registry_changed(pipeline.registry.take_file(file), f"file {path}")
            for objection in objections(file, pipeline.registry):
                self._log.warning("registry_file_not_in_force", path=path, cause=objection)
        await self._peers.configure(config.peers, forwarding=not self._console)
        self._sync.configure(config.sync)
        if config.info.listen and not (pipeline.registry.snapshot or config.sync.urls):
            cure = "`warnrelay registry import` the master's file, or set sync.urls"
            self._log.warning("mirror_has_no_signed_registry", cure=cure)

    async def _ticks(self) -> None:
        warned: list[str] = []
        while True:
            step_s = self._clock.follow()
            if abs(step_s) >= 1:
                self._pipeline.clock_stepped(step_s, self._clock.now())
                self._log.warning("clock_stepped", by_s=round(step_s))
            self._pipeline.tick(self._clock.now())
            if self._dispatcher.traffic_log.summary_due:
                self._dispatcher.traffic_log.summarise(self._status.losses())
            warnings = self._status.health().warnings
            for warning in warnings:
                if warning not in warned:
                    self._log.warning("needs_attention", cause=warning)
            warned = warnings
            await asyncio.sleep(TICK_S)
