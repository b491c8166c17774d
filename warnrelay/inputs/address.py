"""HOST:PORT and URLs, as people write it."""

import re
from ipaddress import ip_address
from typing import NamedTuple
from urllib.parse import urlsplit

from warnrelay.errors import InputError

WARN_PORT = 9276
_FORM = re.compile(r"(?:\[(?P<ipv6>[^\]]+)\]|(?P<host>[^:\s\[\]/]+))(?::(?P<port>\d{1,6}))?")
_NAME = re.compile(r"(?:[\w-]{1,63}\.)*[\w-]{1,63}\.?")


class Address(NamedTuple):
    """A host, by name or by IP address, and a port."""

    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def is_numeric(self) -> bool:
        return _numeric(self.host) is not None


def parse_address(text: str, default_port: int = WARN_PORT) -> Address:
    text = text.strip()
    if host := _numeric(text):
        return Address(host, default_port)
    match = _FORM.fullmatch(text)
    if not match:
        raise InputError(f"{text!r} is not HOST:PORT (an IPv6 address goes in brackets)")
    port = int(match["port"] or default_port)
    if port > 65535:
        raise InputError(f"{text!r} has a port above 65535")
    name = match["ipv6"] or match["host"]
    if host := _numeric(name):
        return Address(host, port)
    if len(name) > 253 or not _NAME.fullmatch(name) or name.replace(".", "").isdigit():
        raise InputError(f"{name!r} is neither an IP address nor a host name")
    return Address(name.lower(), port)


def parse_url(text: str, schemes: tuple[str, ...] = ("http", "https")) -> str:
    """No message quotes the URL, which may hold a password or a token."""
    text = text.strip()
    try:
        parts = urlsplit(text)
        usable = parts.scheme in schemes and parts.hostname and parts.port != 0
    except ValueError:
        usable = False
    if not usable or re.search(r"[\x00-\x20\x7f]", text):
        examples = " or ".join(f"{scheme}://HOST:PORT" for scheme in schemes)
        raise InputError(f"must be a URL like {examples}")
    return text


def parse_sync_url(text: str) -> str:
    """The folder that holds `v1/registry`, even when given that file's own address."""
    url = parse_url(text)
    if "?" in url or "#" in url:
        raise InputError("a sync URL has no query or fragment")
    return url.rstrip("/").removesuffix("/v1/registry")


def public_url(url: str) -> str:
    """Without the login and the query, for logs and labels."""
    parts = urlsplit(url)
    return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path}"


def _numeric(host: str) -> str | None:
    try:
        address = ip_address(host)
    except ValueError:
        return None
    return str(getattr(address, "ipv4_mapped", None) or address)
