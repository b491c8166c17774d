"""Hand one packet to several relays (§13)."""

import socket
import time
from collections.abc import Sequence
from contextlib import ExitStack

from warnrelay.inputs.address import Address

_GAP_S = 0.05


def transmit(packet: bytes, relays: Sequence[Address], copies: int = 1) -> dict[Address, str]:
    """Returns what went wrong, by relay. UDP has no receipt, so silence proves nothing."""
    failures: dict[Address, str] = {}
    socks: dict[Address, socket.socket] = {}
    with ExitStack() as stack:
        for relay in sorted(relays, key=lambda r: not r.is_numeric):  # no waiting behind DNS
            try:
                socks[relay] = stack.enter_context(connect(relay))
                socks[relay].send(packet)
            except (OSError, UnicodeError) as error:
                failures[relay] = getattr(error, "strerror", None) or str(error)
        for copy in range(1, copies + 1) if socks else ():
            time.sleep(_GAP_S)  # also long enough for a nearby host to say "port unreachable"
            for relay, sock in socks.items():
                if sock.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
                    failures[relay] = "nothing is listening there"
                if copy < copies:
                    try:
                        sock.send(packet)
                    except OSError as error:
                        failures[relay] = error.strerror or str(error)
    return failures


def connect(relay: Address) -> socket.socket:
    failure = OSError("no address")
    answers = socket.getaddrinfo(relay.host, relay.port, type=socket.SOCK_DGRAM)
    for family, kind, _, _, target in sorted(answers, key=lambda answer: answer[0]):
        sock = socket.socket(family, kind)
        try:
            sock.connect(target)
        except OSError as error:
            sock.close()
            failure = error
        else:
            return sock
    raise failure
