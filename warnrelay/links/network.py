"""The node's sockets, and keeping the way to each peer fresh."""

import asyncio
import resource
import socket
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial

from warnrelay.core.backoff import Backoff
from warnrelay.core.verdict import Outgoing
from warnrelay.inputs.address import Address
from warnrelay.links import udp
from warnrelay.links.peer import Peer, Route
from warnrelay.links.settings import PeerSettings
from warnrelay.links.table import PeerTable
from warnrelay.links.udp import Endpoint, Receiver, SocketAddress
from warnrelay.service.logs import Log
from warnrelay.service.sockets import MAPPED, local_address, resolve
from warnrelay.service.tasks import Tasks, in_thread

REFRESH_S = 60.0
RETRY = Backoff(first_s=1.0, longest_s=10.0)  # for a peer that cannot be reached
MAX_LOOKUPS = 64
RESERVED_FILES = 384  # for HTTP clients, sync, sinks and the store


class Network:
    """Owns the node's sockets, and keeps a route to each peer in the table."""

    def __init__(
        self,
        socks: Sequence[socket.socket],
        table: PeerTable,
        receive: Receiver,
        worth_sending: Callable[[Outgoing], bool],
        log: Log,
        tasks: Tasks,
    ) -> None:
        self.endpoints = [Endpoint(sock, receive) for sock in socks]  # the open ones
        self._table = table
        self._receive = receive
        self._worth_sending = worth_sending
        self._log = log
        self._tasks = tasks
        self._keepers: dict[Peer, asyncio.Task[None]] = {}
        self._answers: dict[Peer, list[SocketAddress]] = {}
        self._lookups = asyncio.Semaphore(MAX_LOOKUPS)
        self._spare_files = _raise_file_limit() - RESERVED_FILES
        self._closed_drops = 0
        granted = min(map(udp.granted_buffer, socks), default=udp.RECEIVE_BUFFER_BYTES)
        if granted < udp.RECEIVE_BUFFER_BYTES:
            cure = f"sysctl -w net.core.rmem_max={udp.RECEIVE_BUFFER_BYTES}"
            asked = udp.RECEIVE_BUFFER_BYTES
            self._log.warning("receive_buffer_small", asked=asked, granted=granted, cure=cure)

    async def start_reading(self) -> None:
        for endpoint in self.endpoints:
            await endpoint.start()

    async def configure(self, wanted: Sequence[PeerSettings], *, forwarding: bool) -> None:
        """A peer that keeps its address or its name keeps its queues and counts."""
        listed = {settings.target: settings for settings in wanted}
        gone = [self._remove(address) for address in self._table.by_address.keys() - listed.keys()]
        by_label = {peer.settings.label: peer for peer in gone}
        added = []
        for address, settings in listed.items():
            if address not in self._table.by_address:
                peer = by_label.pop(settings.label, None)
                self._table.by_address[address] = peer = peer or Peer(
                    settings, self._worth_sending, self._table.latencies
                )
                added.append(address)
                if address.is_numeric:  # before any socket is read on another peer's account
                    with suppress(OSError):
                        self._recognise(peer, resolve(address))
            self._table.by_address[address].configure(settings)
        for label, peer in by_label.items():
            if peer.outbox.size:
                self._log.warning(
                    "peer_removed_with_packets_unsent", peer=label, packets=peer.outbox.size
                )
        self._table.targets = [
            p for p in self._table.by_address.values() if forwarding and p.settings.send
        ]
        for address in added:
            peer = self._table.by_address[address]
            if address.is_numeric:
                await self._refresh(address, peer)
            self._keepers[peer] = self._tasks.spawn(self._keep_routed(address, peer))
        if sharing := sum(
            bool(p.route and not p.route.endpoint) for p in self._table.by_address.values()
        ):
            cure = "raise the open-files limit"
            self._log.warning("peers_share_the_open_socket", peers=sharing, cure=cure)

    def addresses(self) -> list[str]:
        return [str(local_address(endpoint.sock)) for endpoint in self.endpoints]

    def kernel_drops(self) -> int:
        return self._closed_drops + sum(e.kernel_drops() for e in self._all_endpoints())

    def stop_reading(self) -> None:
        """Take in what the kernel holds, and ignore whatever comes later."""
        for keeper in self._keepers.values():
            keeper.cancel()
        for endpoint in self._all_endpoints():
            with suppress(OSError):
                endpoint.drain()
            endpoint.datagram_received = lambda *_: None  # type: ignore[method-assign]

    def close(self) -> None:
        for endpoint in self._all_endpoints():
            endpoint.close()
        for peer in self._table.by_address.values():
            peer.attach(None)

    def _all_endpoints(self) -> list[Endpoint]:
        routes = (peer.route for peer in self._table.by_address.values())
        return self.endpoints + [route.endpoint for route in routes if route and route.endpoint]

    def _remove(self, address: Address) -> Peer:
        peer = self._table.by_address[address]
        self._keepers.pop(peer).cancel()
        self._reroute(peer, None)
        self._recognise(peer, [])
        del self._table.by_address[address], self._answers[peer]
        return peer

    async def _keep_routed(self, address: Address, peer: Peer) -> None:
        failures = 0
        if not address.is_numeric:
            await self._refresh(address, peer)
        while True:
            if peer.problem:
                failures += 1
                await asyncio.sleep(RETRY.delay_s(failures))
            else:
                failures = 0
                await asyncio.sleep(REFRESH_S)
            await self._refresh(address, peer)

    async def _refresh(self, address: Address, peer: Peer) -> None:
        """Look the peer up again. On any failure the last good link stays."""
        try:
            if address.is_numeric:
                answers = resolve(address)
            else:
                async with self._lookups:
                    answers = await in_thread(partial(resolve, address))
            self._recognise(peer, answers)
            await self._find_route(peer, answers)
        except OSError as error:
            problem = error.strerror or str(error)
            if problem != peer.problem:
                self._log.warning("peer_unreachable", peer=peer.settings.label, cause=problem)
            peer.problem = problem
        else:
            peer.problem = None

    def _recognise(self, peer: Peer, answers: list[SocketAddress]) -> None:
        for key in _sender_keys(self._answers.get(peer, [])):
            if self._table.lanes.get(key) is peer.lane:
                del self._table.lanes[key]
        self._answers[peer] = answers
        self._table.lanes.update(dict.fromkeys(_sender_keys(answers), peer.lane))

    async def _find_route(self, peer: Peer, answers: list[SocketAddress]) -> None:
        old = peer.route
        routes = []
        failure = OSError("no `listen` address can reach it")
        for answer in answers:
            for endpoint in self.endpoints:
                try:
                    routes.append((endpoint.sock, *udp.route(endpoint.sock, answer)))
                except OSError as error:
                    failure = OSError(f"no `listen` address can reach it: {error.strerror}")
        if not routes:
            raise failure
        if old and (old.open_sock, old.target, old.local_host) in routes:
            return
        open_sock, target, local_host = routes[0]
        own = None
        if self._spare_files > 0:
            with suppress(OSError):
                own = Endpoint(udp.connected_socket(open_sock, target), self._receive)
                self._spare_files -= 1
        self._reroute(peer, Route(open_sock, target, local_host, own))
        if own:
            for endpoint in self.endpoints:  # what the peer sent before must be read first
                with suppress(OSError):
                    endpoint.drain()
            await own.start()

    def _reroute(self, peer: Peer, route: Route | None) -> None:
        old = peer.route
        peer.attach(route)
        if old and old.endpoint:
            self._closed_drops += old.endpoint.kernel_drops()
            self._spare_files += 1
            old.endpoint.release()


def _sender_keys(answers: list[SocketAddress]) -> list[tuple[str, int]]:
    """Each address in both the forms that a socket may report, so that no packet is converted."""
    keys = [(host.partition("%")[0], port) for host, port, *_ in answers]
    return keys + [(MAPPED + host, port) for host, port in keys if ":" not in host]


def _raise_file_limit() -> int:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = 16_384 if hard == resource.RLIM_INFINITY else min(hard, 16_384)
    if soft < wanted:
        resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
    return max(soft, wanted)
