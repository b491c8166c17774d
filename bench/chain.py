"""The CPU time that the largest families of messages take: python -m bench.chain

It times one more message in a chain of 500 that move, and then one message with 500 blocks, which
is updated and cancelled. A family is worked out on a thread, but reconciled on the loop. Last, a
complete feed reissues 600 warnings at once with no references, and then ten times as many.
"""

import sys
from math import inf
from time import thread_time
from typing import NamedTuple

from tests.cap.kit import cap, converted, info
from tests.kit import NOW, ORIGIN
from warnrelay import wire
from warnrelay.gateway.warnings.absence import CompleteFeed
from warnrelay.gateway.warnings.archive import Archive
from warnrelay.gateway.warnings.planner import Planner

LENGTH = BLOCKS = 500
USUAL_SIZE = 600
READ_S, EXPIRY_S = NOW + 1000, NOW + 40_000
LONGEST_ON_THE_LOOP_S = 0.25


class Times(NamedTuple):
    on_the_loop_s: float  # the longest step
    on_a_thread_s: float

    def __str__(self):
        return f"{self.on_a_thread_s:.2f} s on a thread, {self.on_the_loop_s:.3f} s on the loop"


def shape(south, west):
    corners = [(0, 0), (0.1, 0.3), (0.4, 0.35), (0.3, -0.05), (0, 0)]
    return f"<polygon>{' '.join(f'{south + y:.3f},{west + x:.3f}' for y, x in corners)}</polygon>"


def link(number, step, cites_all):
    refs = " ".join(f"m{one}" for one in range(0 if cites_all else max(number - 1, 0), number))
    block = info(shape(40, 10 + number * step), EXPIRY_S)
    return cap(f"m{number}", block, sent=NOW + number, refs=refs)


def blocks(words, shift=0, event="Flood Watch"):
    areas = (shape(30 + one // 25, 10 + one % 25 + shift) for one in range(BLOCKS))
    return [
        info(area, EXPIRY_S, event=event, headline=f"{words} {one}")
        for one, area in enumerate(areas)
    ]


def timed(work, *arguments):
    started = thread_time()
    result = work(*arguments)
    return result, thread_time() - started


def read(planner, *messages):
    """Take messages in the gateway's steps, and sign what follows. Converting is not timed."""
    held = [converted(one).to_hold() for one in messages]
    steps_s = [timed(planner.archive.take, one, READ_S)[1] for one in held]
    families, finding_s = timed(list, planner.changed_families(READ_S))
    derived, deriving_s = timed(planner.derive, families)
    steps_s += [timed(planner.reconcile, one, READ_S)[1] for one in derived]
    for event in planner.due(READ_S):
        alert = planner.events.next_alert(event, 7, READ_S)
        planner.events.issued(event, alert, wire.encode(alert, ORIGIN))
    return Times(max(finding_s, *steps_s), deriving_s)


def in_force(planner):
    return f"{sum(one.is_in_force(READ_S) for one in planner.events)} events in force"


def chains():
    for step in (0.01, 0.12, 0.3):  # degrees, for a shape 0.4 across
        for cites_all in (False, True):
            planner = Planner()
            chain = [link(one, step, cites_all) for one in range(LENGTH + 5)]
            at_start = read(planner, *chain[:LENGTH])
            further = [read(planner, one) for one in chain[LENGTH:]]
            slowest = Times(*map(max, zip(*further, strict=True)))
            print(f"step {step}, citing {'all' if cites_all else 'the last'}; {in_force(planner)}")
            print(f"  the first {LENGTH}: {at_start}\n  one more: {slowest}", flush=True)
            yield from (at_start, slowest)


def many_blocks():
    def update(number, infos, **fields):
        refs = " ".join(f"m{one}" for one in range(number))
        return cap(f"m{number}", *infos, sent=NOW + number, refs=refs, **fields)

    stories = (
        {
            "issued": update(0, blocks("Rising")),
            "updated": update(1, blocks("High")),
            "moved": update(2, blocks("Falling", shift=0.02)),
            "half cancelled": update(3, blocks("Over", shift=0.02)[::2], msgType="Cancel"),
            "all cancelled": update(4, blocks("Over", shift=0.02), msgType="Cancel"),
        },
        {
            "issued": update(0, blocks("Rising")),
            "upgraded": update(1, blocks("High", event="Flood Warning")),
            "each cut": update(2, blocks("Over", shift=0.2), msgType="Cancel"),
            "cancelled with no area": update(3, [info([], event="Flood")], msgType="Cancel"),
        },
    )
    for story in stories:
        planner = Planner()
        for what, message in story.items():
            times = read(planner, message)
            print(f"{BLOCKS} blocks, {what}: {times}; {in_force(planner)}", flush=True)
            yield times


def reissue_s(size):
    """Return the time that it takes to match every warning of a complete feed with its reissue."""
    archive = Archive()
    feed = CompleteFeed("feed", archive, gone_after_s=300)
    for now in (NOW, NOW + 60):
        listed = {}
        for number in range(size):
            area = shape(20 + number // 100, number % 100 / 2)
            block = info(area, EXPIRY_S, severity=("Moderate", "Severe")[number % 2])
            held = converted(cap(f"m{now}.{number}", block, sent=now)).to_hold()
            archive.take(held, now, is_listed=True)
            listed[held.id] = now
        _, took_s = timed(feed.compare, listed, -inf, now, now)
    matched = sum(bool(one.reissued_as) for one in archive.messages.values())
    print(f"{size:,} reissued: {took_s:.3f} s on the loop; {matched:,} matched", flush=True)
    return took_s


def main():
    longest_s = max(one.on_the_loop_s for one in (*chains(), *many_blocks()))
    usual_s = reissue_s(USUAL_SIZE)
    print(f"ten times as many take {reissue_s(10 * USUAL_SIZE) / usual_s:.1f} times as long")
    longest_s = max(longest_s, usual_s)
    is_met = longest_s < LONGEST_ON_THE_LOOP_S
    print(
        f"{'pass' if is_met else 'FAIL'}: {longest_s:.3f} s of {LONGEST_ON_THE_LOOP_S} on the loop"
    )
    sys.exit(not is_met)


if __name__ == "__main__":
    main()
