"""The link protocol repairs what the sender cannot see. bench/links.py times the same trials."""

import pytest

from tests.harness import wait_until
from tests.system.linked import OUTAGES, Linked, send_urgent, through_an_outage


@pytest.mark.parametrize("outage", OUTAGES, ids=lambda outage: outage.__name__)
def test_all_in_force_and_a_lost_revoke_are_across_after(lab, outage):
    through_an_outage(Linked(lab), outage, seconds=0.5)


def test_every_urgent_alert_crosses_a_link_that_loses_a_fifth_each_way(lab):
    pair = Linked(lab)
    pair.lose(20)
    send_urgent(pair, 200, per_s=200)
    wait_until(lambda: pair.far.call(pair.receiver.status)["active_alerts"] == 200)
    assert pair.far.call(pair.receiver.metric, "packets_repaired_total") > 0
