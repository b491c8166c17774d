"""The operator's registry file, and the reasons why an edit to it may have no effect."""

from pathlib import Path
from typing import Annotated

from pydantic import Field, field_validator

from warnrelay.core.origins import Origin, RegistryContents
from warnrelay.core.registry import Registry
from warnrelay.daemon.config import Config
from warnrelay.errors import InputError
from warnrelay.inputs.oid import parse_authority
from warnrelay.inputs.units import parse_name
from warnrelay.service.settings import (
    KeyId,
    PublicKey,
    Section,
    Whole,
    file_format,
    from_text,
    load,
)


class _Entry(Section):
    origin_key_id: KeyId
    pubkey: PublicKey
    name: Annotated[str, from_text(parse_name)] = ""
    oid: Annotated[str, from_text(parse_authority)] = ""


class _File(Section):
    format: Annotated[int, file_format(1)] = 1
    registry_version: Whole = Field(ge=0, lt=1 << 64)
    origins: tuple[_Entry, ...] = ()

    @field_validator("origins")
    @classmethod
    def _distinct(cls, origins: tuple[_Entry, ...]) -> tuple[_Entry, ...]:
        seen = set()
        for origin in origins:
            if origin.origin_key_id in seen:
                raise InputError(f"origin_key_id {origin.origin_key_id} is listed twice")
            seen.add(origin.origin_key_id)
        return origins


def read_settings(path: Path | None) -> tuple[Config, RegistryContents | None]:
    """The config, and the registry file that it names."""
    config = load(Config, path)
    return config, _read(config.trust.registry_file) if config.trust.registry_file else None


def _read(path: Path) -> RegistryContents:
    file = load(_File, path)
    origins = sorted(file.origins, key=lambda entry: entry.origin_key_id)
    return RegistryContents(
        file.registry_version, tuple(Origin(**dict(entry)) for entry in origins)
    )


def objections(file: RegistryContents, registry: Registry) -> list[str]:
    """What in the file is not in force, once it has been offered to the registry."""
    base = registry.base
    found = []
    if base and file != registry.file and set(file.origins) != set(registry.origins.values()):
        kind = "snapshot" if base.signed else "file"
        found.append(
            f"not taken: its registry_version, {file.version}, is not above {base.version}, that "
            f"of the {kind} already stored. Raise it with each edit; in a mesh with advisories it "
            "must be the master's version, because advisories at or below it are dropped"
        )
    found += [
        f"origin_key_id {origin.origin_key_id} is ignored: the master revoked its key or its id"
        for origin in file.origins
        if registry.revocations.bars(origin)
    ]
    return found
