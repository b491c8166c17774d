"""Where an MQTT broker is, and how to log in to it."""

import asyncio
import secrets
import socket
from contextlib import suppress
from hashlib import sha256
from urllib.parse import unquote, urlsplit

from warnrelay.errors import InputError
from warnrelay.inputs.files import read_bytes
from warnrelay.service.tasks import in_thread
from warnrelay.sinks import mqtt_packets
from warnrelay.sinks.mqtt_connection import Connection, step
from warnrelay.sinks.mqtt_packets import MAX_FIELD_BYTES, Login, Message
from warnrelay.sinks.mqtt_settings import MqttSettings
from warnrelay.sinks.mqtt_tls import broker_tls
from warnrelay.sinks.sink import DeliveryError

CONNECT_STEPS = 4  # the name, TCP, TLS and the login, each of which gets `timeout_s`
MAX_ADDRESSES = 4


class Broker:
    """Makes connections. It reads its secrets and files once, when it is built."""

    def __init__(self, settings: MqttSettings) -> None:
        url = urlsplit(settings.url)
        self._tls = broker_tls(settings, secure=url.scheme == "mqtts")
        usual_port = 8883 if self._tls else 1883
        self._host = url.hostname or ""
        self._port = url.port or usual_port
        self._login = _login(settings)
        self._timeout_s = settings.timeout_s
        self._lookup: asyncio.Future[list[str] | DeliveryError] | None = None
        files = filter(None, [settings.ca_file, settings.cert_file, settings.key_file])
        digests = [sha256(read_bytes(file)).digest() for file in files]
        # Equal for two that would connect in just the same way.
        self.identity: object = (settings.url, self._login, self._timeout_s, digests)

    async def connect(self, client_id: str, will: Message | None = None) -> Connection:
        connection = await self._reach(await self._addresses())
        try:
            if self._tls:
                await connection.start_tls(self._tls, self._host)
            await connection.log_in(mqtt_packets.connect(client_id, self._login, will))
        except BaseException:
            connection.abort()
            raise
        return connection

    async def _addresses(self) -> list[str]:
        """A lookup that outlasts an attempt serves the next: a dead resolver costs one thread."""
        if self._lookup is None or self._lookup.done():
            self._lookup = asyncio.ensure_future(in_thread(self._look_up))
        async with step("looking up the broker's name", self._timeout_s):
            found = await asyncio.shield(self._lookup)
        if isinstance(found, DeliveryError):
            raise DeliveryError(str(found))
        return found

    def _look_up(self) -> list[str] | DeliveryError:
        """It returns an error rather than raising it, as its caller may have stopped waiting."""
        try:
            answers = socket.getaddrinfo(self._host, self._port, type=socket.SOCK_STREAM)
        except OSError as error:
            return DeliveryError(f"the broker's name cannot be looked up: {error.strerror}")
        except ValueError:
            return DeliveryError("the broker's name is not a valid host name")
        numeric = socket.NI_NUMERICHOST | socket.NI_NUMERICSERV  # keeps an IPv6 address's zone
        addresses = [socket.getnameinfo(at, numeric)[0] for *_, at in answers]
        return list(dict.fromkeys(addresses))[:MAX_ADDRESSES]

    async def _reach(self, addresses: list[str]) -> Connection:
        """The addresses share the timeout, so that a dead one leaves time for the next."""
        share_s = self._timeout_s / len(addresses)
        for address in addresses[:-1]:
            with suppress(DeliveryError):
                return await self._open(address, share_s)
        return await self._open(addresses[-1], share_s)

    async def _open(self, address: str, timeout_s: float) -> Connection:
        connection = Connection(self._timeout_s)
        loop = asyncio.get_running_loop()
        async with step("connecting to the broker", timeout_s):
            await loop.create_connection(lambda: connection, address, self._port)
        return connection


def random_client_id() -> str:
    """23 letters and digits, the most that every broker must allow (§3.1.3.1)."""
    return f"warnrelay{secrets.token_hex(7)}"


def _login(settings: MqttSettings) -> Login:
    url = urlsplit(settings.url)
    username = settings.username or unquote(url.username or "")
    password = settings.password.reveal() if settings.password else unquote(url.password or "")
    login = Login(
        username=username.encode(errors="surrogateescape"),
        password=password.encode(errors="surrogateescape"),
    )
    if max(map(len, login)) > MAX_FIELD_BYTES:
        raise InputError(f"a user name or password holds at most {MAX_FIELD_BYTES:,} bytes")
    return login
