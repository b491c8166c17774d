"""Membership of the multicast groups in `listen`, as interfaces come and go."""

import errno
import os
import socket
import struct
from collections.abc import Sequence
from contextlib import suppress

from warnrelay.inputs.address import Address
from warnrelay.links.udp import sockets
from warnrelay.service.sockets import resolve


class Membership:
    """One group, on each interface that there is, or on the one in its scope."""

    def __init__(self, group: Address, socks: Sequence[socket.socket]) -> None:
        self.group = group
        self._socks = socks
        self._joined: set[int] = set()  # interface indexes

    def renew(self) -> None:
        """Raises OSError if it is joined on no interface."""
        host, _, *scope = resolve(self.group)[0]
        sock = next((one for one in self._socks if _hears(one, host, self.group.port)), None)
        if sock is None:
            raise OSError(errno.EAFNOSUPPORT, "no socket can hear it")
        indexes = [scope[1]] if scope and scope[1] else _interfaces()
        # A deleted interface's membership still counts towards the socket's limit of 20.
        for index in self._joined.difference(indexes):
            with suppress(OSError):
                _set_membership(sock, host, index, join=False)
        self._joined.clear()
        failures = []
        for index in indexes:
            try:
                _set_membership(sock, host, index, join=True)
            except OSError as error:
                if error.errno != errno.EADDRINUSE:  # which means that we are a member already
                    failures.append(error)
                    continue
            self._joined.add(index)
        if not self._joined:
            raise failures[0]


def _hears(sock: socket.socket, group: str, port: int) -> bool:
    host, bound_port, *_ = sock.getsockname()
    fits_version = sock.family == socket.AF_INET6 if ":" in group else sockets.takes_ipv4(sock)
    return port in (0, bound_port) and host in (group, *sockets.WILDCARDS) and fits_version


def _interfaces() -> list[int]:
    """Index 0 leaves the choice to the routing table."""
    try:
        found = socket.if_nameindex()
    except OSError:  # it needs netlink, which our systemd units forbid
        found = _interfaces_in_sysfs()
    return [index for index, name in found if name != "lo"] or [0]


def _interfaces_in_sysfs() -> list[tuple[int, str]]:
    found = []
    with suppress(OSError):
        for name in os.listdir("/sys/class/net"):
            with suppress(OSError):
                found.append((socket.if_nametoindex(name), name))
    return found


def _set_membership(sock: socket.socket, group: str, index: int, *, join: bool) -> None:
    if ":" in group:
        option = socket.IPV6_JOIN_GROUP if join else socket.IPV6_LEAVE_GROUP
        request = socket.inet_pton(socket.AF_INET6, group) + struct.pack("I", index)
        sock.setsockopt(socket.IPPROTO_IPV6, option, request)
    else:
        option = socket.IP_ADD_MEMBERSHIP if join else socket.IP_DROP_MEMBERSHIP
        request = socket.inet_aton(group) + bytes(4) + struct.pack("i", index)
        sock.setsockopt(socket.IPPROTO_IP, option, request)
