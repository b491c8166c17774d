"""The words for advice and endings, in one place so that no two displays drift apart."""

import json
from typing import NamedTuple

ADVICE = {
    "all_clear": "all clear",
    "assess": "assess the situation",
    "avoid": "avoid the area",
    "evacuate": "evacuate",
    "execute": "follow your emergency plan",
    "monitor": "watch for news",
    "prepare": "prepare",
    "shelter": "take shelter",
}


class EndingWords(NamedTuple):
    brief: str  # for a column
    label: str  # for a title
    sentence: str
    reason: str = ""  # what follows the label where there is no sentence


ENDINGS = {
    "cancel": EndingWords("cancelled", "Cancelled", "This alert has been cancelled."),
    "expired": EndingWords(
        "expired", "Expired", "This alert has expired. That is not an all clear."
    ),
    "replaced": EndingWords("replaced", "Replaced", "This alert has been replaced by another."),
    "revoked": EndingWords(
        "withdrawn",
        "Withdrawn",
        "This alert is withdrawn, because the key that signed it is no longer trusted.",
        reason=", its key is no longer trusted",
    ),
    "out_of_area": EndingWords(
        "out of area", "No longer for this area", "This alert no longer covers this area."
    ),
}


def for_the_page() -> bytes:
    """The same terms as a JavaScript module."""
    tables = {
        "ADVICE": {name: advice.capitalize() for name, advice in ADVICE.items()},
        "ENDINGS": {name: words.label + words.reason for name, words in ENDINGS.items()},
    }
    lines = [f"export const {name} = {json.dumps(table)};\n" for name, table in tables.items()]
    return "".join(lines).encode()
