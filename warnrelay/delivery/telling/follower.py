"""Updates one sink's record of an event when the event changes, and queues what it is owed."""

from warnrelay.core.details.reading import leaves_out
from warnrelay.core.events.held import KeyEvents
from warnrelay.core.events.in_force import Ending, Standing
from warnrelay.core.events.version import read_version
from warnrelay.core.pipeline import Pipeline
from warnrelay.delivery.telling.continuity import (
    KeyCopy,
    corrects,
    ending_of,
    goes_on,
    has_own_packet,
    held_under_each_key,
    is_called_off,
    is_trusted,
    lineage,
)
from warnrelay.delivery.telling.loudness import is_a_danger
from warnrelay.delivery.telling.notices import Notice
from warnrelay.delivery.telling.outbox import Outbox, Precedence
from warnrelay.delivery.telling.record import HERE, CalledOff, EventKey, Told, TrackerState
from warnrelay.delivery.telling.situation import Situation, WarningPart, message_time_s
from warnrelay.delivery.telling.waits import Waits
from warnrelay.wire import alert, peek


class Follower:
    """Holds one sink's situation and outbox, and keeps both up to date."""

    def __init__(self, name: str, pipeline: Pipeline, waits: Waits, unsaved: TrackerState) -> None:
        self.situation = Situation(name, pipeline.events.details, unsaved)
        self.outbox = Outbox()
        self.owed_count = 0
        self._is_delivered_to = name != HERE
        self._pipeline = pipeline
        self._details = pipeline.events.details
        self._waits = waits

    def restore(self, event: EventKey, told: Told) -> None:
        """Load an event's stored state, and give it a warning if it has none yet."""
        if not told.warning:
            key = self._key_of(event, told)
            replaced = lineage(key, event, self.situation.told) if key else []
            told = told._replace(warning=self.situation.warning_for(event, told, replaced))
        self.situation.note(event, told)
        if told.is_owed:
            self._line_up(event, told, time_s=peek.timestamp_s(told.packet))

    def forget_all(self) -> None:
        for event in list(self.situation.told):
            self._forget(event)

    def give_up(self, event: EventKey) -> None:
        """Stop trying to deliver an event's state, because it has been owed for too long."""
        self.outbox.remove(event)
        self.outbox.drops["lapsed"] += 1
        self.situation.note(event, self.situation.told[event]._replace(is_owed=False))

    def told_together(self, event: EventKey) -> list[EventKey]:
        """Return the events that an event's next notice speaks of, the event itself last."""
        told = self.situation.told[event]
        others = self.situation.events_in_force(told.warning) if self._is_for_people else ()
        return [*(one for one in others if one != event), event]

    def note_delivered(self, notice: Notice) -> None:
        situation = self.situation
        if notice.fields:
            self.outbox.note_success()
        for event, sent in notice.covers.items():
            told = situation.told.get(event)
            if told is sent:
                has_details = event in notice.with_details
                situation.note(event, sent._replace(is_owed=False, has_details=has_details))
                self.outbox.remove(event)
            elif told and not (told.ending or sent.ending) and told.reversals == sent.reversals:
                situation.note(event, told._replace(is_update=True))  # it changed while under way
        warning = notice.covers[notice.event].warning
        called_off = situation.last_word(warning).called_off
        situation.note_last_word(warning, notice.last_word._replace(called_off=called_off))

    def note_failed(self, notice: Notice, *, sink_is_busy: bool) -> None:
        for event, sent in notice.covers.items():
            if self.situation.told.get(event) is sent:
                self.outbox.note_failure(event, sink_is_busy=sink_is_busy)
        warning = notice.covers[notice.event].warning
        word = self.situation.last_word(warning)
        self.situation.note_last_word(warning, word._replace(is_in_doubt=True))

    def compare(self, event: EventKey, held: list[KeyCopy], now: float) -> bool:
        """Bring the record of an event up to date. Returns whether that must wait."""
        told = self.situation.told.get(event)
        in_force = (one for one in held if one.standing.ending is None)
        if wanted := next((one for one in in_force if self._wants(told, one)), None):
            return self._announce(event, told, wanted, now)
        return told is not None and self._end(event, told, held, now)

    @property
    def _is_for_people(self) -> bool:
        return self.situation.filter.is_for_people

    def _wants(self, told: Told | None, held: KeyCopy) -> bool:
        """Whether to tell the sink of a version. No filter hides a known event's updates."""
        if goes_on(self.situation, told, held):
            return True
        packet = held.standing.version.packet
        details = self._details.of(packet)
        is_meant = not leaves_out(details, self._pipeline.location)
        return is_meant and self.situation.filter.passes(packet, details)

    def _announce(self, event: EventKey, told: Told | None, held: KeyCopy, now: float) -> bool:
        """Queue a version in force, unless the sink has it. Returns whether that must wait."""
        version = held.standing.version
        new = Told(packet=version.packet, pubkey=held.key.signatory.pubkey, seq=version.seq)
        if told and told.packet == new.packet:
            if told.ending is None:
                self._look_again(event, told, now)
                return False
            if told.ending is Ending.EXPIRED and not self._pipeline.clock.knows_the_time(now):
                return False  # losing the time makes nothing fresher
        elif self._waits.for_details(held.standing, now):
            return True
        if told:
            is_known = told.is_update or not told.is_owed
            new = new._replace(
                seq=max(version.seq, told.seq),
                reversals=told.reversals + (version.seq <= told.seq),
                is_update=is_known and told.ending is None and told.pubkey == new.pubkey,
            )
        if told and told.pubkey == new.pubkey:
            new = new._replace(warning=told.warning)
        else:
            replaced = lineage(held.key, event, self.situation.told)
            new = new._replace(warning=self.situation.warning_for(event, new, replaced))
        is_all_clear = alert.read(new.packet).is_all_clear
        if is_all_clear and self._waits_for_other_keys(event, new, new.packet, now):
            return True
        self._owe(event, new, now)
        return False

    def _look_again(self, event: EventKey, told: Told, now: float) -> None:
        """Repeat an unchanged version, if its details have come or a cancellation is void."""
        situation = self.situation
        word = situation.last_word(told.warning)
        if word.called_off and not is_trusted(self._pipeline.registry, *word.called_off.signer):
            situation.note_last_word(told.warning, word._replace(called_off=None))
            for one in situation.events_in_force(told.warning):
                self._repeat(one, now)
        elif not told.has_details and self._details.of(told.packet) is not None:
            is_counted_anew = situation.recount(told.warning)  # they may give it a listed name
            if is_counted_anew or (self._is_for_people and not told.is_owed):
                self._repeat(event, now)

    def _repeat(self, event: EventKey, now: float) -> None:
        """Queue a version again, under a new id so that it is not taken for a copy."""
        told = self.situation.told[event]
        is_update = told.is_update or not told.is_owed
        self._owe(event, told._replace(is_update=is_update, reversals=told.reversals + 1), now)

    def _end(self, event: EventKey, told: Told, held: list[KeyCopy], now: float) -> bool:
        """Queue an event's ending, unless the sink has it. Returns whether that must wait."""
        own = next((one.standing for one in held if one.key.signatory.pubkey == told.pubkey), None)
        if told.ending and not corrects(told, own):
            if own is None and not told.is_owed:
                self._forget(event)
            return False
        if own and not told.ending and self._waits_for_a_successor(event, told, own, now):
            return True
        if own and not told.ending and self._heir_must_wait(event, own, now):
            return False
        ended_by = own.version.packet if own and has_own_packet(told, own) else b""
        new = told._replace(
            ending=ending_of(event, told, own, self._pipeline.registry),
            ended_by=ended_by,
            seq=max(told.seq, read_version(ended_by or told.packet).seq),
            replaced_by=own.replaced_by if own else None,
        )
        if is_called_off(new) and self._waits_for_other_keys(event, new, ended_by, now):
            return True
        self._owe(event, new, now)
        return False

    def _waits_for_a_successor(
        self, event: EventKey, told: Told, own: Standing, now: float
    ) -> bool:
        """Whether an ending must wait for the event that takes over here. It may have come."""
        if not self._waits.for_a_successor(own, now):
            return False
        sent_s = message_time_s(own.version.packet)
        others = (one for one in self.situation.parts(told.warning) if one.event != event)
        return not any(one.sent_s >= sent_s > message_time_s(told.packet) for one in others)

    def _heir_must_wait(self, event: EventKey, own: Standing, now: float) -> bool:
        """Whether "replaced" must be held back, since the replacement waits for its details."""
        if own.replaced_by is None:
            return False
        heir = (event[0], own.replaced_by)
        told = self.situation.told.get(heir)
        return any(
            self._waits.for_details(standing, now)
            for standing in self._in_force(heir, now)
            if told is None or told.packet != standing.version.packet
        )

    def _waits_for_other_keys(self, event: EventKey, new: Told, packet: bytes, now: float) -> bool:
        """Whether an agency's cancellation must wait for other keys' older copies to end.

        Such a key may be dead. So once the wait is over, which only a person's sink has, this notes
        that the warning is called off, and those copies stop counting.
        """
        basis = peek.basis(packet)
        if basis is None or basis.is_by_hand:
            return False
        signer = event[0], new.pubkey
        sent_s = message_time_s(packet)
        others = [one for one in self._dangers_held(new.warning, now) if one.event != event]
        if any(one.signer == signer or not one.is_older_than(sent_s) for one in others):
            return False
        if others and self._is_for_people and self._waits.for_another_key(event, now):
            return True
        word = self.situation.last_word(new.warning)
        if word.called_off is None or word.called_off.sent_s < sent_s:
            called_off = CalledOff(sent_s, *signer)
            self.situation.note_last_word(new.warning, word._replace(called_off=called_off))
        return False

    def _dangers_held(self, warning: str, now: float) -> list[WarningPart]:
        """Return the newest version of each danger in a warning, even one not told yet."""
        situation = self.situation
        parts = (
            situation.part(event, situation.told[event]._replace(packet=standing.version.packet))
            for event in situation.events_in_force(warning)
            for standing in self._in_force(event, now)
        )
        return [one for one in parts if is_a_danger(one.alert)]

    def _in_force(self, event: EventKey, now: float) -> list[Standing]:
        held = held_under_each_key(self._pipeline, event, now)
        return [one.standing for one in held if one.standing.ending is None]

    def _owe(self, event: EventKey, told: Told, now: float) -> None:
        if not self._is_delivered_to:
            self.situation.note(event, told._replace(is_owed=False, has_details=False))
            return
        if event in self.outbox:
            self.outbox.drops["lapsed" if told.ending is Ending.EXPIRED else "superseded"] += 1
        clock = self._pipeline.clock
        self.owed_count += 1
        told = told._replace(is_owed=True, since=clock.running(now), number=self.owed_count)
        self.situation.note(event, told)
        self._line_up(event, told, clock.reading(now))

    def _line_up(self, event: EventKey, told: Told, time_s: float) -> None:
        """Put an event in the outbox. One that is replaced goes just before its replacement."""
        packet, is_in_force = told.packet, not told.ending
        key = self._key_of(event, told)
        heir = key.events.get(told.replaced_by) if key and told.replaced_by is not None else None
        if heir and not peek.is_cancel(heir.packet):
            packet, is_in_force = heir.packet, True
        loudness = self.situation.filter.loudness(alert.read(packet), self._details.of(packet))
        precedence = Precedence.of(packet, loudness, time_s, is_in_force=is_in_force)
        if given_up := self.outbox.push(event, precedence, is_ending=bool(told.ending)):
            self.situation.note(given_up, self.situation.told[given_up]._replace(is_owed=False))
            self._pipeline.events.touched.add(given_up)

    def _key_of(self, event: EventKey, told: Told) -> KeyEvents | None:
        keys = self._pipeline.events.under(event[0])
        return next((one for one in keys if one.signatory.pubkey == told.pubkey), None)

    def _forget(self, event: EventKey) -> None:
        self.outbox.remove(event)
        self.situation.note(event, None)
