"""One connection to an MQTT broker, wholly on the event loop.

aiomqtt and paho connect on a thread that cannot be cancelled, give the TLS handshake no timeout of
its own, and report a broker that hangs up as one that is silent. Hence this small publisher.
"""

import asyncio
import os
import ssl
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import cast

from warnrelay.sinks import mqtt_packets
from warnrelay.sinks.mqtt_packets import CONNACK, PUBACK, REFUSALS, REPLY_BYTES, Message
from warnrelay.sinks.sink import DeliveryError

GOODBYE_S = 0.5  # how long a broker gets to take our DISCONNECT
_NOT_MQTT = "the server does not answer in MQTT; check the port, and mqtt:// against mqtts://"
_HUNG_UP = (
    "the broker refused the connection by closing it;"
    " check the client certificate, the client id, and mqtt:// against mqtts://"
)


class Connection(asyncio.Protocol):
    """Sends one packet at a time, and waits for the broker's reply to it."""

    _tcp: asyncio.Transport
    _transport: asyncio.Transport  # TLS, if there is any, or else the same

    def __init__(self, timeout_s: float) -> None:
        self._timeout_s = timeout_s
        self._received = b""
        self._news = asyncio.Event()
        self._accepted = False
        self._lost: str | None = None  # why
        self._packet_id = 0

    async def start_tls(self, context: ssl.SSLContext, host: str) -> None:
        async with step("the TLS handshake", self._timeout_s):
            secure = await asyncio.get_running_loop().start_tls(
                self._tcp,
                self,
                context,
                server_hostname=host,
                ssl_handshake_timeout=self._timeout_s + 1,  # ours comes first
            )
        assert secure
        self._transport = secure

    async def log_in(self, connect_packet: bytes) -> None:
        async with step("the login", self._timeout_s):
            _, code = await self._exchange(connect_packet, CONNACK)
        if code:
            reason = REFUSALS.get(code, f"code {code}")
            raise DeliveryError(f"the broker refused the connection: {reason}")
        self._accepted = True

    async def publish(self, message: Message) -> None:
        self._packet_id = self._packet_id % 0xFFFF + 1  # never 0
        async with step("publishing", self._timeout_s):
            reply = await self._exchange(mqtt_packets.publish(message, self._packet_id), PUBACK)
        if int.from_bytes(reply) != self._packet_id:
            raise DeliveryError("the broker acknowledged another message than ours")

    def check(self) -> None:
        """Raises if the connection is known to be lost."""
        if self._lost:
            raise DeliveryError(self._lost)

    async def close(self) -> None:
        """The broker then discards the will."""
        try:
            if not self._lost:
                self._transport.write(mqtt_packets.DISCONNECT)
                self._transport.close()
            with suppress(TimeoutError):
                async with asyncio.timeout(GOODBYE_S):
                    while not self._lost:
                        await self._wait_for_news()
        finally:
            self.abort()

    def abort(self) -> None:
        """The broker then publishes the will."""
        self._tcp.abort()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._tcp = self._transport = cast(asyncio.Transport, transport)

    def data_received(self, data: bytes) -> None:
        self._received += data
        if len(self._received) > REPLY_BYTES:  # which also bounds what we hold
            self._lost = _NOT_MQTT
            self.abort()
        self._news.set()

    def connection_lost(self, error: Exception | None) -> None:
        if isinstance(error, ssl.SSLError):
            cause = _tls_cause(error)
        elif self._accepted:
            cause = "the connection to the broker was lost"
        else:
            cause = _HUNG_UP
        self._lost = self._lost or cause
        self._news.set()

    async def _exchange(self, packet: bytes, expected: bytes) -> bytes:
        """Returns what follows the reply's expected start."""
        self.check()
        if not self._transport.is_closing():  # else we are about to hear why it is
            self._transport.write(packet)
        while len(self._received) < REPLY_BYTES:
            self.check()
            await self._wait_for_news()
        reply = self._received
        self._received = b""
        if len(reply) != REPLY_BYTES or not reply.startswith(expected):
            raise DeliveryError(_NOT_MQTT)
        return reply.removeprefix(expected)

    async def _wait_for_news(self) -> None:
        self._news.clear()
        await self._news.wait()


@asynccontextmanager
async def step(what: str, timeout_s: float) -> AsyncIterator[None]:
    """Bounds a step in time, and turns each way in which it fails into a DeliveryError."""
    try:
        async with asyncio.timeout(timeout_s):
            yield
    except TimeoutError:
        raise DeliveryError(f"{what} timed out after {timeout_s:g} s") from None
    except ssl.SSLError as error:
        raise DeliveryError(_tls_cause(error)) from None
    except (ConnectionResetError, BrokenPipeError):
        raise DeliveryError(_HUNG_UP) from None
    except OSError as error:
        raise DeliveryError(f"{what} failed: {_system_cause(error)}") from None


def _tls_cause(error: ssl.SSLError) -> str:
    reason = getattr(error, "reason", None) or type(error).__name__
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"the broker's certificate is not trusted: {error.verify_message} ({reason})"
    if "ALERT" in reason:
        return f"the broker refused the TLS connection; check the client certificate ({reason})"
    return f"TLS failed ({reason})"


def _system_cause(error: OSError) -> str:
    if error.errno and error.errno > 0:  # the resolver's are negative
        return os.strerror(error.errno)
    return error.strerror or type(error).__name__
