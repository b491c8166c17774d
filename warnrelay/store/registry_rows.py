"""The registry as rows. What the master signed is stored as signed, and checked when read."""

import json
import sqlite3
from typing import Any

from warnrelay.core.describe import describe_origin
from warnrelay.core.infoplane import read_snapshot
from warnrelay.core.origins import Origin, RegistryContents
from warnrelay.core.registry import RegistryState
from warnrelay.core.revocations import Revocations
from warnrelay.wire import verify


def read(db: sqlite3.Connection, meta: dict[str, Any], master_key: bytes) -> RegistryState:
    advisories = tuple(packet for (packet,) in db.execute("SELECT packet FROM advisories"))
    if not all(verify(packet, master_key) for packet in advisories):
        raise ValueError("a stored advisory fails its signature check")
    file = None
    if "file" in meta:
        fields = json.loads(meta["file"])
        origins = (Origin(**o | {"pubkey": bytes.fromhex(o["pubkey"])}) for o in fields["origins"])
        file = RegistryContents(fields["registry_version"], tuple(origins))
    return RegistryState(
        file=file,
        snapshot=read_snapshot(meta["snapshot"], master_key) if "snapshot" in meta else None,
        advisories=advisories,
        revocations=Revocations(
            certain={key for (key,) in db.execute("SELECT pubkey FROM revoked")},
            barred_ids=set(json.loads(meta.get("barred_ids", "[]"))),
        ),
        heard_version=int(meta.get("heard_version", 0)),
        announcements=dict(db.execute("SELECT packet, forwarded_at FROM notices")),
    )


def write(db: sqlite3.Connection, state: RegistryState) -> None:
    # Versions are unsigned 64-bit and SQLite's integers are not, so they are kept as text.
    meta: dict[str, str | bytes] = {"heard_version": str(state.heard_version)}
    meta["barred_ids"] = json.dumps(sorted(state.revocations.barred_ids))
    if state.snapshot:
        meta["snapshot"] = state.snapshot.signed
    if file := state.file:
        origins = [describe_origin(origin) for origin in file.origins]
        meta["file"] = json.dumps({"registry_version": file.version, "origins": origins})
    db.executemany("REPLACE INTO meta VALUES (?, ?)", meta.items())
    for table in ("advisories", "revoked", "notices"):
        db.execute(f"DELETE FROM {table}")
    db.executemany("INSERT INTO advisories VALUES (?)", zip(state.advisories))
    db.executemany("INSERT INTO revoked VALUES (?)", zip(state.revocations.keys))
    db.executemany("INSERT INTO notices VALUES (?, ?)", state.announcements.items())
