"""The listed peers: who a datagram is from, and whom it goes to."""

from warnrelay.core.intake import Lane
from warnrelay.core.sender import Sender
from warnrelay.core.verdict import Outgoing, Priority
from warnrelay.inputs.address import Address
from warnrelay.links.peer import Peer
from warnrelay.service.metrics import Histogram


class PeerTable:
    """All that the packet path needs of the peers. `Network` keeps it up to date."""

    def __init__(self) -> None:
        self.by_address: dict[Address, Peer] = {}
        self.lanes: dict[tuple[str, int], Lane] = {}  # by sender, as the sockets write it
        self.targets: list[Peer] = []  # those that are sent to
        self.latencies = [Histogram() for _ in Priority]

    def fan_out(self, outgoing: Outgoing, read_at: float, sender: Sender) -> None:
        for peer in self.targets:
            if peer.sender is not sender:
                peer.offer(outgoing, read_at)
            elif peer.outbox.size:
                peer.outbox.discard(outgoing.subject)

    def purge(self, origin_key_id: int) -> None:
        for peer in self.by_address.values():
            peer.outbox.purge(origin_key_id)

    def sending(self) -> bool:
        return any(peer.outbox.size and peer.route for peer in self.by_address.values())

    def unsent(self) -> int:
        return sum(peer.outbox.size for peer in self.by_address.values())
