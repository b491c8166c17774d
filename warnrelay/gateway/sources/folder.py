"""A folder of CAP files."""

import os
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

from warnrelay.cap.document import MAX_BYTES
from warnrelay.cap.feed import MAX_ENTRIES, Entry
from warnrelay.gateway.sources import Listing
from warnrelay.inputs.files import read_bytes
from warnrelay.service.tasks import in_thread


class _File(NamedTuple):
    changed_ns: int
    size: int
    path: str


class Folder:
    """Offers a folder's files, the newest first. One that changes is a new entry."""

    usual_interval_s = 1.0
    not_before = 0.0

    def __init__(self, path: Path) -> None:
        self._path = path

    async def listing(self) -> Listing:
        return Listing(entries=await in_thread(self._entries), embedded=[])

    def links(self, entry: Entry) -> list[Path]:
        return [Path(link) for link in entry.links]

    async def fetch(self, link: Path) -> bytes:
        return await in_thread(partial(read_bytes, link, MAX_BYTES))

    def _entries(self) -> list[Entry]:
        files = []
        with os.scandir(self._path) as found:
            for file in found:
                with suppress(FileNotFoundError):
                    if _is_cap_name(file.name) and file.is_file():
                        stat = file.stat()
                        files.append(
                            _File(changed_ns=stat.st_mtime_ns, size=stat.st_size, path=file.path)
                        )
        newest = sorted(files, reverse=True)[:MAX_ENTRIES]
        return [Entry(edition=(file.changed_ns, file.size), links=(file.path,)) for file in newest]


def _is_cap_name(name: str) -> bool:
    return not name.startswith(".") and name.lower().endswith((".xml", ".cap"))
