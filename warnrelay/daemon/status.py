"""What an operator sees of a node: health, metrics and status."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass

from warnrelay.core.describe import Json, describe_registry, iso_time
from warnrelay.core.pipeline import Pipeline
from warnrelay.core.registry_health import registry_warnings
from warnrelay.core.verdict import Priority
from warnrelay.daemon.active import in_force, most_pressing
from warnrelay.daemon.dispatch import Dispatcher
from warnrelay.daemon.infoplane.sync import Sync
from warnrelay.daemon.ingress import Ingress
from warnrelay.daemon.registry_file import FileWatch
from warnrelay.daemon.remarks import Remarks
from warnrelay.daemon.sink_workers import SinkWorkers
from warnrelay.daemon.store_writer import StoreWriter
from warnrelay.daemon.wallclock import WallClock
from warnrelay.links.network import Network
from warnrelay.links.peer import Peer
from warnrelay.links.table import PeerTable
from warnrelay.service.metrics import Family
from warnrelay.service.operator import Health

_CLASSES = [(priority, priority.name.lower()) for priority in Priority]


@dataclass(slots=True, kw_only=True)
class NodeStatus:
    """Reads the node's parts on request, and changes none of them."""

    pipeline: Pipeline
    peers: PeerTable
    network: Network
    ingress: Ingress
    dispatcher: Dispatcher
    writer: StoreWriter
    sync: Sync
    workers: SinkWorkers
    remarks: Remarks
    registry_file: FileWatch
    clock: WallClock
    is_client: bool

    def health(self) -> Health:
        warnings = self.sync.warnings() + self.workers.warnings()
        warnings += registry_warnings(self.pipeline.registry)
        warnings += self.registry_file.warnings()
        if doubt := self.pipeline.clock.warning(self.clock.now()):
            warnings.append(doubt)
        warnings += self.writer.warnings() + self.remarks.warnings()
        return Health([self.writer.fault] if self.writer.fault else [], warnings)

    def losses(self) -> dict[str, int]:
        peers = self.peers.by_address.values()
        return {
            **{reason.value: count for reason, count in self.ingress.dropped.items()},
            "socket_drops": self.network.kernel_drops(),
            "queue_drops": sum(sum(peer.outbox.drops) for peer in peers),
            "send_errors": sum(peer.send_errors for peer in peers),
        }

    def metrics(self) -> Iterator[Family]:
        ingress = self.ingress
        registry = self.pipeline.registry
        yield Family("packets_received_total", "Packets read.", ingress.received)
        accepted = dict(self.dispatcher.accepted)
        dropped = dict(ingress.dropped)
        yield Family("packets_accepted_total", "Packets accepted.", accepted, ["type"])
        yield Family("packets_dropped_total", "Packets dropped.", dropped, ["reason"])
        yield Family("intake_depth", "Packets waiting to be verified.", ingress.intake.size)
        yield Family(
            "socket_drops_total", "Datagrams the kernel dropped.", self.network.kernel_drops()
        )
        yield from self._peer_metrics()
        yield from self.sync.metrics()
        yield from self.workers.metrics()
        latencies = {name: self.peers.latencies[p].reading() for p, name in _CLASSES}
        yield Family("forward_seconds", "From read to sent.", latencies, ["priority"], True)
        yield Family("registry_version", "The registry's version.", registry.version)
        yield Family("registry_origins", "Origins in the registry.", len(registry.origins))
        yield Family("registry_in_sync", "1 when no version is missing.", registry.in_sync)
        yield Family("replay_entries", "Events remembered.", len(self.pipeline.events))
        evicted = self.pipeline.events.evicted
        yield Family("events_evicted_total", "Events let go while they still mattered.", evicted)
        yield Family("alerts_too_old_total", "Accepted, but not acted on.", self.remarks.too_old)
        doubt = self.pipeline.clock.warning(self.clock.now())
        yield Family("clock_suspect", "1 while the clock is in doubt.", doubt is not None)
        yield Family("store_errors_total", "Failed writes to the store.", self.writer.errors)

    async def status(self) -> Json:
        active = await in_force(self.pipeline, self.clock.now(), is_client=self.is_client)
        alerts = await most_pressing(active, self.pipeline)
        here = self.pipeline.location
        return {
            "time": iso_time(self.clock.now()),
            "listen": self.network.addresses(),
            "location": here and asdict(here),
            "registry": describe_registry(self.pipeline.registry),
            "peers": [_describe_peer(peer) for peer in self.peers.by_address.values()],
            "sync": self.sync.status(),
            "sinks": self.workers.status(),
            "received": self.ingress.received,
            "accepted": self.dispatcher.accepted,
            "dropped": self.ingress.dropped,
            "socket_drops": self.network.kernel_drops(),
            "active_alerts": len(active),
            "alerts": alerts,
        }

    def _peer_metrics(self) -> Iterator[Family]:
        peers = {peer.settings.label: peer for peer in self.peers.by_address.values()}
        sent = {label: peer.sent for label, peer in peers.items()}
        yield Family("packets_sent_total", "Packets sent.", sent, ["peer"])
        errors = {label: peer.send_errors for label, peer in peers.items()}
        yield Family("send_errors_total", "Failed sends and ICMP errors.", errors, ["peer"])
        linked = {label: peer.route is not None for label, peer in peers.items()}
        yield Family(
            "peer_resolved", "1 once the peer has an address and a route.", linked, ["peer"]
        )
        queues = [
            ((label, n), peer.outbox, p) for label, peer in peers.items() for p, n in _CLASSES
        ]
        drops = {key: outbox.drops[priority] for key, outbox, priority in queues}
        yield Family("queue_drops_total", "Packets that left unsent.", drops, ["peer", "priority"])
        depths = {key: outbox.depth(priority) for key, outbox, priority in queues}
        yield Family("queue_depth", "Packets waiting to be sent.", depths, ["peer", "priority"])


def _describe_peer(peer: Peer) -> Json:
    return {
        "name": peer.settings.label,
        "address": peer.settings.address,
        "send": peer.settings.send,
        "problem": peer.problem,
        "sent": peer.sent,
        "send_errors": peer.send_errors,
        "last_error": peer.last_error,
        "queued": peer.outbox.size,
        "queue_drops": sum(peer.outbox.drops),
        "sending_forgeries": peer.lane.suspect,
    }
