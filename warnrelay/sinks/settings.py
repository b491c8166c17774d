"""The `[[sinks]]` tables. docs/sinks.md explains each key."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from functools import partial
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from warnrelay.core.delivery.notices import Filter
from warnrelay.errors import InputError
from warnrelay.inputs.address import parse_url
from warnrelay.inputs.files import read_text
from warnrelay.inputs.units import parse_code
from warnrelay.service.settings import Argv, FilePath, Label, OneOrMore, Real, Section, from_text
from warnrelay.wire import Hazard, Severity

MAX_SINKS = 16
CONSOLE = "stdout"  # the name of the sink that `listen` adds


class Secret(Section):
    """Text, or where to find it. It is read only by the daemon and by `check`."""

    text: str | None = Field(default=None, repr=False)
    env: str | None = None
    file: FilePath | None = None
    prefix: str = ""

    model_config = Section.model_config | {"str_strip_whitespace": False}

    @model_validator(mode="before")
    @classmethod
    def _from_text(cls, value: Any) -> Any:
        return {"text": value} if isinstance(value, str) else value

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if [self.text, self.env, self.file].count(None) != 2:
            raise InputError('must be text, { env = "NAME" } or { file = "PATH" }')
        return self

    def reveal(self) -> str:
        if self.file:
            return self.prefix + read_text(self.file).strip()
        if self.env is not None and self.env not in os.environ:
            raise InputError(f"the environment variable {self.env} is not set")
        if self.env:
            return self.prefix + os.environ[self.env].strip()
        return self.prefix + (self.text or "")


class _Sink(Section):
    """The keys that every kind of sink has."""

    name: Label | None = None
    min_severity: Annotated[Severity, from_text(partial(parse_code, Severity))] | None = None
    hazards: Annotated[
        tuple[Annotated[Hazard, from_text(partial(parse_code, Hazard))], ...], OneOrMore
    ] = ()
    include_test: bool = False
    timeout_s: Real = Field(default=10, gt=0, le=3600)

    @property
    def filter(self) -> Filter:
        return Filter(min_severity=self.min_severity, hazards=self.hazards, tests=self.include_test)


class WebhookSettings(_Sink):
    type: Literal["webhook"]
    url: Annotated[str, from_text(parse_url)]
    headers: dict[str, Secret] = Field(default_factory=dict)
    ca_file: FilePath | None = None

    @field_validator("headers")
    @classmethod
    def _names(cls, headers: dict[str, Secret]) -> dict[str, Secret]:
        if not all(re.fullmatch(r"[A-Za-z0-9!#$%&'*+.^_`|~-]+", name) for name in headers):
            raise InputError("a header's name holds a space, a colon or the like")
        return headers


class CommandSettings(_Sink):
    type: Literal["command"]
    argv: Argv


class MqttSettings(_Sink):
    type: Literal["mqtt"]
    url: Annotated[str, from_text(partial(parse_url, schemes=("mqtt", "mqtts")))]
    topic: str = Field(min_length=1, max_length=1000)
    username: str | None = None
    password: Secret | None = None
    ca_file: FilePath | None = None

    @field_validator("topic")
    @classmethod
    def _literal(cls, topic: str) -> str:
        if re.search(r"[#+\x00-\x1f]", topic):
            raise InputError("a topic to publish on holds no #, + or control character")
        return topic


def _any_case(table: Any) -> Any:
    if isinstance(table, dict) and isinstance(table.get("type"), str):
        return table | {"type": table["type"].strip().lower()}
    return table


SinkSettings = Annotated[
    WebhookSettings | CommandSettings | MqttSettings,
    Field(discriminator="type"),
    BeforeValidator(_any_case),
]


def names(sinks: Sequence[SinkSettings]) -> list[str]:
    """An unnamed sink goes by its type: webhook, webhook-2, and so on."""
    found = []
    unnamed: Counter[str] = Counter()
    for sink in sinks:
        if sink.name:
            found.append(sink.name)
            continue
        unnamed[sink.type] += 1
        count = unnamed[sink.type]
        found.append(sink.type if count == 1 else f"{sink.type}-{count}")
    return found
