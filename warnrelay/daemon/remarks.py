"""Tells the operator of genuine alerts that were lost, or that warned nobody."""

from time import monotonic

from warnrelay.core.describe import describe, summary
from warnrelay.core.registry.registry import Registry
from warnrelay.core.verdict import Reason, Remark, Verdict
from warnrelay.service.logs import Log
from warnrelay.wire import peek

WARNING_S = 3600.0
MAX_WARNINGS = 10  # past that the oldest goes; each also has its line in the log
_QUIET_S = 1.0  # between two lines about one origin's fault

_OVER_QUOTA = "quota"
_WARNINGS = {
    Remark.SEQ_REUSED: "origin {origin} signed event {event} again without raising its seq, so "
    "that alert was dropped. It needs a higher seq, or a new event id",
    Remark.ALREADY_REPLACED: "origin {origin} sent event {event} after replacing it, so that alert "
    "warns nobody. It needs a new event id",
    Remark.BACKDATED: "a later version of event {event} of origin {origin} is dated long before "
    "the one held, so it was dropped. It is a replay, or the origin's clock is wrong",
    Remark.TOO_OLD: "event {event} of origin {origin} was past its expiry when it came, so it "
    "warned nobody. Check both clocks",
    Remark.BEHIND_TIMELINE: "event {event} of origin {origin} is dated well before that origin's "
    "other alerts, so it warned nobody. It is a replay, or the origin's clock was wrong",
    _OVER_QUOTA: "event {event} of origin {origin} was dropped, because that origin has "
    "limits.max_events_per_origin events in force",
}


class Remarks:
    """Each gets a line in the log, and an hour as a health warning."""

    def __init__(self, registry: Registry, log: Log) -> None:
        self.too_old = 0
        self._registry = registry
        self._log = log
        self._recent: dict[tuple[str, int], tuple[float, str]] = {}  # by kind and origin

    def note(self, verdict: Verdict, alert: bytes) -> None:
        kind = _OVER_QUOTA if verdict.reason is Reason.QUOTA else verdict.remark
        if kind is None:
            return
        is_too_old = kind in (Remark.TOO_OLD, Remark.BEHIND_TIMELINE)
        self.too_old += is_too_old
        origin_key_id, event_id = peek.event_key(alert)
        last_at, _ = self._recent.get((kind, origin_key_id), (-_QUIET_S, ""))
        if monotonic() - last_at < _QUIET_S:
            return
        warning = _WARNINGS[kind].format(origin=origin_key_id, event=event_id)
        self._recent.pop((kind, origin_key_id), None)
        self._recent[kind, origin_key_id] = monotonic(), warning
        if len(self._recent) > MAX_WARNINGS:
            del self._recent[next(iter(self._recent))]
        fields = summary(describe(alert, self._registry.origins.get(origin_key_id)))
        self._log.warning("alert_too_old" if is_too_old else "alert_lost", **fields, cause=warning)

    def warnings(self) -> list[str]:
        return [text for at, text in self._recent.values() if monotonic() - at < WARNING_S]
