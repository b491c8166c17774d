"""Works out changed families on threads, so that an URGENT warning waits for no slow one."""

import asyncio
from functools import partial
from itertools import islice

from warnrelay.gateway.warnings.archive import Family
from warnrelay.gateway.warnings.desired import FamilyResult
from warnrelay.gateway.warnings.planner import Planner
from warnrelay.service.tasks import in_thread

FAMILIES_PER_ROUND = 100
_LOOK_AGAIN_S = 0.02


class Deriver:
    """Works on one batch of families at a time. Those with a new URGENT warning overtake it."""

    def __init__(self, planner: Planner) -> None:
        self._planner = planner
        self._archive = planner.archive
        self._batch: asyncio.Task[list[FamilyResult]] | None = None
        self._overtaken: set[bytes] = set()  # links of the families that have passed the batch

    @property
    def has_more(self) -> bool:
        return self._batch is not None or self._archive.has_changes

    async def next_results(self, now: int) -> list[FamilyResult]:
        """Return some results to reconcile. With none, `has_more` says whether to ask again."""
        if self._archive.has_urgent_news:
            return await self._urgent_results()
        if self._batch is None:
            families = list(islice(self._planner.changed_families(now), FAMILIES_PER_ROUND))
            if not families:
                return []
            self._overtaken.clear()
            self._batch = asyncio.create_task(self._derive(families))
        while not (self._batch.done() or self._archive.has_urgent_news):
            await asyncio.wait([self._batch], timeout=_LOOK_AGAIN_S)
        if not self._batch.done():
            return []
        batch, self._batch = self._batch, None
        return self._without_outdated(batch.result())

    async def _urgent_results(self) -> list[FamilyResult]:
        families = list(islice(self._archive.urgent_families(), FAMILIES_PER_ROUND))
        if self._batch:
            self._overtaken.update(*(family.links for family in families))
        return await self._derive(families)

    async def _derive(self, families: list[Family]) -> list[FamilyResult]:
        return await in_thread(partial(self._planner.derive, families))

    def _without_outdated(self, results: list[FamilyResult]) -> list[FamilyResult]:
        """Leave out each result that would undo a newer one, and have it worked out again."""
        current = []
        for result in results:
            if self._overtaken.isdisjoint(result.family.links):
                current.append(result)
            else:
                self._archive.note_changed(result.family.links)
        return current
