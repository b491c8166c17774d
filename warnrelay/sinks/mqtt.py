"""Publishes each notice at QoS 1, and the signed packet beside it."""

import json
import logging
from contextlib import AsyncExitStack, suppress
from urllib.parse import unquote, urlsplit

import aiomqtt

from warnrelay.errors import InputError
from warnrelay.service.fetch import tls_context
from warnrelay.sinks.mqtt_settings import MqttSettings
from warnrelay.sinks.sink import DeliveryError

_QUIET = logging.Logger("mqtt", logging.CRITICAL)  # we report each failure ourselves


class Mqtt:
    """A sink that publishes to a broker.

    It connects when there is work. A connection kept for months may be dead when needed.
    """

    def __init__(self, settings: MqttSettings, node_name: str) -> None:
        self._node_name = node_name
        self._settings = settings
        self._url = urlsplit(settings.url)
        secure = self._url.scheme == "mqtts"
        if settings.ca_file and not secure:
            raise InputError("ca_file needs an mqtts:// URL")
        self._tls = tls_context(settings.ca_file) if secure else None
        self._username = settings.username or unquote(self._url.username or "")
        password = settings.password
        self._password = password.reveal() if password else unquote(self._url.password or "")
        self._client: aiomqtt.Client | None = None
        self._connection = AsyncExitStack()

    async def deliver(self, body: str) -> None:
        topic = self._settings.topic
        notice = json.loads(body)
        try:
            # Each step has the client's own timeout: cancelling one would strand its socket.
            client = self._client
            if client is None:
                client = await self._connect()
            await client.publish(topic, body, qos=1)
            # An ending with no packet of its own carries the old one, which would read as news.
            if notice["active"] or notice["seq"] != notice["ends"]["seq"]:
                await client.publish(f"{topic}/packet", bytes.fromhex(notice["packet"]), qos=1)
        except (aiomqtt.MqttError, OSError) as error:
            await self.rest()
            raise DeliveryError(str(error)) from None

    async def rest(self) -> None:
        self._client = None
        with suppress(aiomqtt.MqttError, OSError):
            await self._connection.aclose()

    async def _connect(self) -> aiomqtt.Client:
        usual_port = 8883 if self._tls else 1883
        client = aiomqtt.Client(
            self._url.hostname or "",
            self._url.port or usual_port,
            username=self._username or None,
            password=self._password or None,
            tls_context=self._tls,
            timeout=self._settings.timeout_s,
            logger=_QUIET,
        )
        self._connection.push_async_exit(client)  # first, so that a half-open one is closed too
        self._client = await client.__aenter__()
        return client
