"""A packet as it was saved or pasted: raw, hex or base64."""

import sys
from pathlib import Path

from warnrelay.errors import InputError
from warnrelay.inputs.files import decode_text, read_bytes
from warnrelay.inputs.keys import hex_or_base64
from warnrelay.wire.packet import MAGIC

MAX_INPUT_BYTES = 1 << 20


def read_packet(path: Path) -> bytes:
    """The path `-` is standard input."""
    if str(path) == "-":
        return packet_from(sys.stdin.buffer.read(MAX_INPUT_BYTES))
    return packet_from(read_bytes(path, MAX_INPUT_BYTES))


def packet_from(data: bytes) -> bytes:
    """What is none of the three comes back unchanged, for the decoder to explain."""
    if data.startswith(MAGIC):
        return data
    try:
        text = decode_text(data, "packet")
    except InputError:
        return data
    return hex_or_base64(text.strip().strip("\"'")) or data
