"""The keys of an MQTT sink. docs/mqtt.md explains each."""

import re
from functools import partial
from typing import Annotated, Literal

from pydantic import Field, field_validator

from warnrelay.errors import InputError
from warnrelay.inputs.address import parse_url
from warnrelay.service.settings import FilePath, from_text
from warnrelay.sinks.common_settings import CommonSettings, Secret


class MqttSettings(CommonSettings):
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
