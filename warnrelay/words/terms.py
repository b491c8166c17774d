"""The words for advice and endings, in one place so that no two displays drift apart."""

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
    label: str
    sentence: str


ENDINGS = {
    "cancel": EndingWords("Cancelled", "This alert has been cancelled."),
    "expired": EndingWords("Expired", "This alert has expired. That is not an all clear."),
    "replaced": EndingWords("Replaced", "This alert has been replaced by another."),
    "revoked": EndingWords(
        "Withdrawn", "This alert is withdrawn, because the key that signed it is no longer trusted."
    ),
    "out_of_area": EndingWords("No longer for this area", "This alert no longer covers this area."),
}
