"""An URGENT warning overtakes families that are slow to work out, and they cannot undo it."""

import asyncio
import threading

import pytest

from tests.cap.kit import HERE, THERE, cap, converted, info
from tests.harness import PATIENCE_S
from tests.kit import NOW
from warnrelay.gateway.deriver import Deriver
from warnrelay.gateway.warnings.planner import Planner

SLOW = cap("slow", info(HERE, event="Flood", urgency="Expected"))


class StuckPlanner(Planner):
    """Its first batch of families is not done until it is let go."""

    def __init__(self):
        super().__init__()
        self.is_stuck, self.is_let_go = threading.Event(), threading.Event()

    def derive(self, families):
        results = super().derive(families)
        if not self.is_stuck.is_set():
            self.is_stuck.set()
            assert self.is_let_go.wait(PATIENCE_S)
        return results

    def read(self, data):
        self.archive.take(converted(data).to_hold(), NOW)


async def names_after_each_step(later):
    """What stands while the slow batch is stuck, and then after each result that follows."""
    planner = StuckPlanner()
    deriver = Deriver(planner)

    async def step():
        for result in await deriver.next_results(NOW):
            planner.reconcile(result, NOW)
        return sorted(one.draft.hazard_name for one in planner.due(NOW))

    planner.read(SLOW)
    assert await step() == []
    await asyncio.to_thread(planner.is_stuck.wait, PATIENCE_S)
    planner.read(later)
    steps = [await step()]
    planner.is_let_go.set()
    while deriver.has_more:
        steps.append(await step())
    return steps


@pytest.mark.parametrize(
    ("area", "refs", "in_the_end"),
    [(THERE, "", ["Flood", "Flood now"]), (HERE, "slow", ["Flood now"])],
    ids=["of another family", "that updates the slow one"],
)
def test_an_urgent_warning_is_due_before_a_slow_family_is_worked_out(
    area, refs, in_the_end, monkeypatch
):
    monkeypatch.setattr("warnrelay.gateway.deriver.PATIENCE_S", 0.01)
    block = info(area, event="Flood now", urgency="Immediate", severity="Extreme")
    urgent = cap("urgent", block, sent=NOW + 1, refs=refs)
    first, *others = asyncio.run(names_after_each_step(urgent))
    assert first == ["Flood now"]
    assert others[-1] == in_the_end
    assert all(one in (first, in_the_end) for one in others)


def test_quick_families_are_reconciled_with_an_urgent_one_and_before_its_all_clear(monkeypatch):
    monkeypatch.setattr("warnrelay.gateway.deriver.PATIENCE_S", PATIENCE_S)
    planner = Planner()
    all_clear = info(HERE, event="Flood", responseType="AllClear")
    urgent = info(THERE, event="Flood now", urgency="Immediate", severity="Extreme")
    for data in (cap("urgent", all_clear, urgent), SLOW):
        planner.archive.take(converted(data).to_hold(), NOW)
    for result in asyncio.run(Deriver(planner).next_results(NOW)):
        planner.reconcile(result, NOW)
    due = [(one.draft.hazard_name, one.draft.is_all_clear) for one in planner.events]
    assert sorted(due) == [("Flood", False), ("Flood now", False)]
