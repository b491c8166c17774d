"""Hand one packet to several relays (§13), from a command that then exits."""

import errno
import os
import socket
import time
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field

from warnrelay.inputs.address import Address
from warnrelay.links import udp
from warnrelay.links.paths import Path, find_paths, send_everywhere
from warnrelay.service.sockets import resolve

PATIENCE_S = 3.5  # for a send that fails, as it does while a firewall reloads
_GAP_S = 0.05


@dataclass(slots=True)
class _Relay:
    paths: list[Path]
    copies_left: int
    sensors: list[socket.socket] = field(default_factory=list)  # they hear ICMP errors
    error: str | None = None  # of the last send
    reached: bool = False

    def send(self, packet: bytes) -> None:
        try:
            send_everywhere(self.paths, packet)
        except OSError as error:
            self.error = error.strerror or str(error)
        else:
            self.copies_left -= 1
            self.reached = True

    def failure(self) -> str | None:
        if not self.reached:
            return self.error
        errors = [sensor.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR) for sensor in self.sensors]
        if errors and all(errors):
            is_refused = errno.ECONNREFUSED in errors
            return "nothing is listening there" if is_refused else os.strerror(errors[0])
        return None


def transmit(packet: bytes, relays: Sequence[Address], copies: int = 1) -> dict[Address, str]:
    """Returns what went wrong, by relay. Silence proves nothing."""
    failures: dict[Address, str] = {}
    found: dict[Address, _Relay] = {}
    with ExitStack() as stack:
        socks = [stack.enter_context(sock) for sock in udp.open_sockets([Address("::", 0)])]
        for address in sorted(relays, key=lambda one: not one.is_numeric):  # none waits for DNS
            try:
                found[address] = _find(address, socks, copies, stack)
            except OSError as error:
                failures[address] = error.strerror or str(error)
            else:
                found[address].send(packet)
        _send_the_rest(packet, list(found.values()), copies)
        for address, relay in found.items():
            if failure := relay.failure():
                failures[address] = failure
    return failures


def _find(address: Address, socks: list[socket.socket], copies: int, stack: ExitStack) -> _Relay:
    relay = _Relay(find_paths(socks, resolve(address)), copies)
    for path in relay.paths:
        outlet = path.outlet()
        with suppress(OSError):
            sensor = udp.connected_socket(outlet.sock, outlet.target)
            relay.sensors.append(stack.enter_context(sensor))
    return relay


def _send_the_rest(packet: bytes, relays: list[_Relay], copies: int) -> None:
    deadline = time.monotonic() + copies * _GAP_S + PATIENCE_S
    while relays:
        time.sleep(_GAP_S)  # also long enough for a nearby host to say "port unreachable"
        relays = [relay for relay in relays if relay.copies_left and time.monotonic() < deadline]
        for relay in relays:
            relay.send(packet)
