"""Works out on threads which alerts should be in force, for each family of linked CAP messages.

A family with a new URGENT warning does not wait for slow ones.
"""

import asyncio
from functools import partial
from itertools import islice

from warnrelay.gateway.warnings.archive import Family
from warnrelay.gateway.warnings.desired import FamilyResult
from warnrelay.gateway.warnings.planner import Planner, all_clears_last
from warnrelay.service.tasks import in_thread

FAMILIES_PER_ROUND = 100
PATIENCE_S = 0.25  # for a batch, before a round goes on without it


class Deriver:
    """Works on one batch of families at a time, and beside it on those with URGENT news."""

    def __init__(self, planner: Planner) -> None:
        self._planner = planner
        self._archive = planner.archive
        self._batch: asyncio.Task[list[FamilyResult]] | None = None
        self._overtaken: set[bytes] = set()  # links of the families that have passed the batch

    @property
    def has_more(self) -> bool:
        return self._batch is not None or self._archive.has_changes

    async def next_results(self, now: int) -> list[FamilyResult]:
        """Return the results that are ready, in the order in which to reconcile them."""
        urgent = list(islice(self._archive.urgent_families(), FAMILIES_PER_ROUND))
        if self._batch:
            self._overtaken.update(*(family.links for family in urgent))
        elif others := list(islice(self._planner.changed_families(now), FAMILIES_PER_ROUND)):
            self._overtaken.clear()
            self._batch = asyncio.create_task(self._derive(others))
        results = await self._derive(urgent) if urgent else []
        if self._batch:
            await asyncio.wait([self._batch], timeout=PATIENCE_S)
        if self._batch and self._batch.done():
            results += self._without_outdated(self._batch.result())
            self._batch = None
        return all_clears_last(results)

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
