import pytest

from tests.kit import NOW, TEST, URGENT, alert
from warnrelay.core.pressing import how_pressing
from warnrelay.wire import Response, Severity, Urgency

MINOR, MODERATE, SEVERE, EXTREME, UNKNOWN = ({"severity": one} for one in Severity)
EVACUATE = {"response": Response.EVACUATE}
FLAGGED = {"flags": URGENT}
TOMORROW = {"onset_s": NOW + 86_400}
NEWER = {"timestamp_s": NOW + 1}

FIRST_AND_SECOND = {
    "real before a test": (MINOR, EXTREME | {"flags": TEST | URGENT}),
    "a danger before an all-clear": (MINOR, EXTREME | {"response": Response.ALL_CLEAR}),
    "severity before the flag and the date": (SEVERE | EVACUATE, MODERATE | FLAGGED | NEWER),
    "severity before onset": (EXTREME | TOMORROW, SEVERE),
    "moderate before unknown": (MODERATE, UNKNOWN),
    "unknown before minor": (UNKNOWN, MINOR),
    "an evacuation of unknown severity before moderate": (UNKNOWN | EVACUATE, MODERATE),
    "severe before unknown, however alarming": (SEVERE, UNKNOWN | EVACUATE | FLAGGED),
    "begun before yet to begin": (SEVERE, SEVERE | EVACUATE | TOMORROW),
    "evacuate before prepare": (EVACUATE, {"response": Response.PREPARE} | NEWER),
    "flagged before unflagged": (SEVERE | FLAGGED, SEVERE | NEWER),
    "immediate before expected": ({"urgency": Urgency.IMMEDIATE}, {"urgency": Urgency.EXPECTED}),
    "future before past": ({"urgency": Urgency.FUTURE}, {"urgency": Urgency.PAST}),
    "newer before older": (NEWER, {}),
}


@pytest.mark.parametrize("rule", FIRST_AND_SECOND)
def test_the_order_of_alerts(rule):
    first, second = FIRST_AND_SECOND[rule]
    assert how_pressing(alert(**first), NOW) > how_pressing(alert(**second), NOW)
