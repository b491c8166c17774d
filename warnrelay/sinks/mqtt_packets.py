"""The few packets of MQTT 3.1.1 that a publisher needs. Sections are those of the standard."""

from typing import NamedTuple

MAX_FIELD_BYTES = 0xFFFF
KEEP_ALIVE_S = 30  # a broker drops a client that is silent for one and a half times this

# A publisher is sent only these two: a fixed start, then two bytes.
CONNACK = b"\x20\x02"
PUBACK = b"\x40\x02"
REPLY_BYTES = 4

DISCONNECT = b"\xe0\x00"

REFUSALS = {  # §3.2.2.3
    1: "it does not speak MQTT 3.1.1",
    2: "the client id is not allowed",
    3: "it is unavailable",
    4: "bad user name or password",
    5: "not authorized",
}

_CONNECT = 0x10
_PROTOCOL = b"\x00\x04MQTT\x04"
_CLEAN_SESSION = 0x02
_WILL_AT_QOS_1 = 0x0C
_WILL_RETAIN = 0x20
_PASSWORD = 0x40
_USERNAME = 0x80

_PUBLISH_AT_QOS_1 = 0x32
_RETAIN = 0x01


class Message(NamedTuple):
    """Something to publish. It always goes at QoS 1."""

    topic: str
    payload: bytes
    retain: bool = False


class Login(NamedTuple):
    """Either part may be empty."""

    username: bytes
    password: bytes


def connect(client_id: str, login: Login, will: Message | None) -> bytes:
    """§3.1. The broker publishes the will if the connection ends with no DISCONNECT."""
    flags = _CLEAN_SESSION
    fields = [client_id.encode()]
    if will:
        flags |= _WILL_AT_QOS_1
        if will.retain:
            flags |= _WILL_RETAIN
        fields += [will.topic.encode(), will.payload]
    if login.username:
        flags |= _USERNAME
        fields.append(login.username)
    if login.username and login.password:  # §3.1.2.9: never a password alone
        flags |= _PASSWORD
        fields.append(login.password)
    header = _PROTOCOL + bytes([flags]) + KEEP_ALIVE_S.to_bytes(2)
    return _packet(_CONNECT, header + b"".join(map(_field, fields)))


def publish(message: Message, packet_id: int) -> bytes:
    """§3.3"""
    kind = _PUBLISH_AT_QOS_1
    if message.retain:
        kind |= _RETAIN
    return _packet(kind, _field(message.topic.encode()) + packet_id.to_bytes(2) + message.payload)


def _field(data: bytes) -> bytes:
    return len(data).to_bytes(2) + data


def _packet(kind: int, body: bytes) -> bytes:
    """§2.2.3: the length goes seven bits to a byte, the lowest first."""
    header = bytearray([kind])
    length = len(body)
    while length > 0x7F:
        header.append(length & 0x7F | 0x80)
        length >>= 7
    header.append(length)
    return bytes(header) + body
