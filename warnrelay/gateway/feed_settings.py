"""One feed's settings: where its messages come from, and what to trust there."""

import re
from datetime import tzinfo
from enum import Enum
from functools import partial
from typing import Annotated, Self

from pydantic import Field, model_validator
from yarl import URL

from warnrelay.errors import InputError
from warnrelay.gateway.labels import label_of
from warnrelay.inputs.address import parse_address, parse_contact, parse_url, public_url
from warnrelay.inputs.units import parse_code, parse_time_zone
from warnrelay.service.settings_types import FilePath, Label, OneOrMore, Real, Section, from_text
from warnrelay.service.sockets import is_loopback
from warnrelay.wire import Severity

_SEVERITIES = (Severity.MINOR, Severity.MODERATE, Severity.SEVERE, Severity.EXTREME)
_Labels = Annotated[tuple[Label, ...], OneOrMore]
_Host = Annotated[str, from_text(lambda text: parse_address(text).host)]
_TOPIC = re.compile(r"((\+|[^/+#\0]*)/)*(\+|#|[^/+#\0]*)")
_ONE_CENTRE = re.compile(r"([^/#]+/){3}[^/+#]+(/.*)?")
_UNENCRYPTED = ("http", "mqtt", "ws", "tcp")


class Kind(Enum):
    POLLED = "a polled feed"
    WIS2 = "WIS2"
    STREAM = "a stream"


_KINDS = dict.fromkeys(["https", "http"], Kind.POLLED)
_KINDS |= dict.fromkeys(["mqtts", "mqtt", "wss", "ws"], Kind.WIS2)
_KINDS |= dict.fromkeys(["tls", "tcp"], Kind.STREAM)
_ONLY_FOR = {
    "complete": [Kind.POLLED],
    "proxy": [Kind.POLLED],
    "request_gap_s": [Kind.POLLED],
    "topics": [Kind.WIS2],
    "archive_url": [Kind.STREAM],
    "silent_after_s": [Kind.WIS2, Kind.STREAM],
}


class FeedSettings(Section):
    """One `[[feeds]]` table."""

    url: Annotated[str, from_text(partial(parse_url, schemes=tuple(_KINDS)))] | None = None
    folder: FilePath | None = None
    name: Label | None = None
    interval_s: Real | None = Field(default=None, ge=0.1, le=86_400)
    request_gap_s: Real = Field(default=0, ge=0, le=10)
    contact: Annotated[str, from_text(parse_contact)] | None = None
    allow_http: bool = False
    allow_hosts: Annotated[tuple[_Host, ...], OneOrMore] = ()
    ca_file: FilePath | None = None
    senders: _Labels = ()
    require_oid: bool = False
    fallback_area: FilePath | None = None
    complete: bool = False
    gone_after_s: Real = Field(default=300, ge=0, le=86_400)
    time_zone: Annotated[tzinfo | None, from_text(parse_time_zone)] = None
    min_severity: Annotated[Severity, from_text(partial(parse_code, Severity))] = Severity.MINOR
    proxy: Annotated[str, from_text(parse_url)] | None = None
    signers: Annotated[tuple[FilePath, ...], OneOrMore] = ()
    topics: Annotated[tuple[str, ...], OneOrMore] = Field(default=(), max_length=100)
    archive_url: Annotated[str, from_text(parse_url)] | None = None
    silent_after_s: Real | None = Field(default=None, ge=1, le=31 * 86_400)

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.url is None) == (self.folder is None):
            raise InputError("give either url or folder")
        if self.min_severity not in _SEVERITIES:
            raise InputError("min_severity must be minor, moderate, severe or extreme")
        for url in map(URL, filter(None, [self.url, self.archive_url])):
            if cause := self._why_unencrypted(url):
                raise InputError(cause)
        return self

    @model_validator(mode="after")
    def _fits_its_kind(self) -> Self:
        for key, kinds in _ONLY_FOR.items():
            if getattr(self, key) and self.kind not in kinds:
                raise InputError(f"{key} is only for {' or '.join(one.value for one in kinds)}")
        if self.kind is Kind.WIS2 and not self.topics:
            raise InputError("a WIS2 feed needs topics")
        if self.kind is Kind.STREAM and not URL(self.url or "").explicit_port:
            raise InputError("a stream's url needs a port")
        for topic in self.topics:
            if not (0 < len(topic) < 1000 and topic.isprintable() and _TOPIC.fullmatch(topic)):
                raise InputError(f"{topic[:100]!r} is no topic: + is a whole level, and # the last")
        return self

    @property
    def kind(self) -> Kind:
        return _KINDS[URL(self.url).scheme] if self.url else Kind.POLLED

    @property
    def takes_any_centre(self) -> bool:
        """Whether anyone who can publish on WIS2 could have the gateway sign a warning."""
        is_limited = self.senders or self.signers or self.require_oid
        return self.hears_any_centre and not is_limited

    @property
    def hears_any_centre(self) -> bool:
        return not all(_ONE_CENTRE.fullmatch(without_share(one)) for one in self.topics)

    @property
    def label(self) -> str:
        return self.name or (label_of(self.url) if self.url else str(self.folder))

    @property
    def stored_name(self) -> str:
        """The name under which the store records what the feed lists. It is never shown."""
        return self.name or (public_url(self.url) if self.url else str(self.folder))

    def why_forbidden(self, url: URL) -> str | None:
        """Return why the gateway may not fetch a URL for this feed, or None if it may."""
        try:
            usable = url.scheme in ("http", "https") and url.host
        except ValueError:  # broken punycode
            usable = False
        if not usable:
            return "it is not an HTTP address"
        own_hosts = [URL(one).host for one in (self.url, self.archive_url) if one]
        if url.host not in own_hosts and url.host not in self.allow_hosts:
            return f"{str(url.host)[:100]} is neither the feed's host nor in allow_hosts"
        return self._why_unencrypted(url)

    def _why_unencrypted(self, url: URL) -> str | None:
        if url.scheme not in _UNENCRYPTED or self.allow_http or is_loopback(url.host or ""):
            return None
        secure = "HTTPS" if url.scheme == "http" else "TLS"
        plain = url.scheme.upper()
        return f"plain {plain} can be forged on the way; use {secure}, or set allow_http = true"


def without_share(topic: str) -> str:
    """Return a topic without the prefix that makes its subscription a shared one."""
    return re.sub(r"^\$share/[^/]+/", "", topic)
