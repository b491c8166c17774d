"""From a CAP event and category to a hazard code."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Annotated

from pydantic import Field

from warnrelay.inputs.units import parse_code
from warnrelay.service.settings import Label, OneOrMore, Section, file_format, from_text, load
from warnrelay.wire import Hazard

_CATEGORIES = {"geo": Hazard.GEOPHYSICAL, "met": Hazard.METEOROLOGICAL, "env": Hazard.ENVIRONMENTAL}
_UNSPACED = re.compile("[\u0e00-\u0eff\u1100-\u11ff\u3040-\ud7af]")  # Thai, Lao, CJK, Hangul
_Lists = dict[
    Annotated[Hazard, from_text(partial(parse_code, Hazard))],
    Annotated[tuple[Label, ...], OneOrMore],
]


class _File(Section):
    format: Annotated[int, file_format(1)] = 1
    words: _Lists = Field(default_factory=dict)
    codes: _Lists = Field(default_factory=dict)


class HazardTable:
    """The operator's table, if there is one, is asked before ours."""

    def __init__(self, extra: Path | None = None) -> None:
        self._tables = []
        for path in filter(None, (extra, Path(__file__).with_suffix(".toml"))):
            file = load(_File, path)
            words = {h: re.compile("|".join(map(_pattern, w))) for h, w in file.words.items() if w}
            codes = {_fold(code): h for h, codes in file.codes.items() for code in codes}
            self._tables.append((words, codes))

    def specific(self, events: Iterable[str], event_codes: Sequence[str]) -> Hazard | None:
        names = "\n".join(_fold(event[:300]) for event in events)
        for words, codes in self._tables:
            for hazard, pattern in words.items():
                if pattern.search(names):
                    return hazard
            for code in map(_fold, event_codes):
                if code in codes:
                    return codes[code]
        return None


def by_category(categories: Iterable[str]) -> Hazard:
    for name in categories:
        hazard = _CATEGORIES.get(name) or Hazard.__members__.get(name.upper())
        if hazard and hazard is not Hazard.OTHER:
            return hazard
    return Hazard.OTHER


def _fold(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text.casefold().replace("\u2019", "'"))
    return re.sub("[_-]", " ", re.sub("[\u0300-\u036f]", "", letters))


def _pattern(word: str) -> str:
    core = r"\w*".join(map(re.escape, _fold(word).strip("*").split("*")))
    if _UNSPACED.search(word):
        return core
    start = "" if word.startswith("*") else r"\b"
    end = "" if word.endswith("*") else r"\b"
    return start + core + end
