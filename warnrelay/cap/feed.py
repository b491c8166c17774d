"""Atom and RSS: the messages that a feed holds, and the links to those that it does not."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from warnrelay.cap import document
from warnrelay.cap.document import CapError, Element, children, name, text

MAX_ENTRIES = 10_000
_BASE = "{http://www.w3.org/XML/1998/namespace}base"
_FEED = re.compile(r"<(?:\w+:)?(?:feed|rss|rdf)[\s>]", re.IGNORECASE)
_ITEM = re.compile(r"(?=<(?:entry|item)[\s>])")


class Entry(NamedTuple):
    edition: object  # changes when the entry does
    links: tuple[str, ...]  # the likeliest to be CAP first
    base: str = ""
    dated: bool = True  # if not, what it links to may change without a sign


def read(data: bytes) -> tuple[list[Element | CapError], list[Entry]]:
    """A bare CAP message is a feed of one."""
    content = document.decode(data)
    try:
        root = document.parse_text(content)
    except CapError:
        if not _can_salvage(content):
            raise
        pieces = _ITEM.split(content, MAX_ENTRIES + 1)[1:]
        return _read_items([_salvage(piece) for piece in pieces], base="")
    if name(root) == "alert":
        return [root], []
    if name(root) not in ("feed", "rss", "rdf"):
        raise CapError(f"neither Atom, RSS nor CAP: its root is <{name(root)[:40]}>")
    parents = [root, *children(root, "channel")]
    items = [child for parent in parents for child in parent if name(child) in ("entry", "item")]
    return _read_items(items, base=root.get(_BASE, ""))


def _read_items(
    items: Sequence[Element | CapError], base: str
) -> tuple[list[Element | CapError], list[Entry]]:
    if len(items) > MAX_ENTRIES:
        raise CapError(f"more than the limit of {MAX_ENTRIES:,} entries")
    embedded: list[Element | CapError] = []
    linked = []
    for item in items:
        if isinstance(item, CapError):
            embedded.append(item)
        elif alerts := _embedded(item):
            embedded += alerts
        else:
            linked.append(_entry(item, base))
    return embedded, linked


def _entry(item: Element, base: str) -> Entry:
    return Entry(
        edition=document.fingerprint(item),
        links=_links(item),
        base=item.get(_BASE, base),
        dated=bool(text(item, "updated") or text(item, "pubdate")),
    )


def _can_salvage(content: str) -> bool:
    if "<!ENTITY" in content:
        return False
    return bool(_FEED.search(content, 0, 10_000) and _ITEM.search(content))


def _salvage(piece: str) -> Element | CapError:
    """One entry of a feed that is not well-formed as a whole."""
    end = "</entry>" if piece.startswith("<entry") else "</item>"
    if end in piece:
        piece = piece.rpartition(end)[0] + end
    try:
        return document.parse_text(piece)
    except CapError as error:
        return error


def _embedded(item: Element) -> list[Element]:
    alerts = [e for e in item.iter() if name(e) == "alert" and text(e, "identifier")]
    if alerts:
        return alerts
    for escaped in (text(item, "content"), text(item, "description")):
        if "identifier>" in escaped:
            with suppress(CapError):
                root = document.parse_text(escaped)
                if name(root) == "alert":
                    alerts.append(root)
    return alerts


def _links(item: Element) -> tuple[str, ...]:
    links = sorted(filter(_is_link, item), key=_link_rank)
    urls = [url for url in map(_url, links) if 0 < len(url) < 2000]
    return tuple(dict.fromkeys(urls))[:8]


def _url(element: Element) -> str:
    return (element.get("href") or element.get("url") or element.text or "").strip()


def _is_link(element: Element) -> bool:
    if name(element) in ("id", "guid"):
        return _url(element).startswith("http")
    return name(element) in ("link", "enclosure")


def _link_rank(link: Element) -> tuple[bool, ...]:
    """Lowest is likeliest to be CAP. Types mislead, so they only order the attempts."""
    kind = link.get("type", "").lower()
    is_cap = "cap" in kind
    is_id = name(link) in ("id", "guid")
    is_xml = "xml" in kind or _url(link).lower().endswith((".xml", ".cap"))
    is_html = "html" in kind
    return not is_cap, is_id, not is_xml, is_html
