"""The gateway as a service: feeds in, signed packets out, and what its operator sees of that."""

import asyncio
import time
from collections.abc import Iterable
from functools import partial
from pathlib import Path

from warnrelay.core.describe import Json, iso_time
from warnrelay.core.geo import Location
from warnrelay.core.hearing import Cause, HearingProblem
from warnrelay.gateway.config import Feed, Setup, read_setup, with_files_read
from warnrelay.gateway.feed_settings import Kind
from warnrelay.gateway.history import alert_status
from warnrelay.gateway.inbox import Inbox
from warnrelay.gateway.issuer import Issuer
from warnrelay.gateway.mesh import LivePackets
from warnrelay.gateway.poller import Poller
from warnrelay.gateway.pushes.listener import Listener
from warnrelay.gateway.relays import Relays
from warnrelay.gateway.signing import Follower, SigningLoop
from warnrelay.gateway.store.writer import Writer
from warnrelay.gateway.tables import Tables
from warnrelay.gateway.warnings import absence
from warnrelay.service.alert_list import StatusQuery
from warnrelay.service.lifecycle import DRAIN_S, warn_of_fixed
from warnrelay.service.metrics import Family
from warnrelay.service.operator import Health, OperatorRoutes
from warnrelay.service.tasks import Tasks, in_thread, wait_while
from warnrelay.transport import report
from warnrelay.wire.details import Details

_NEED_RESTART = ("state_dir", "http", "origin")


class Gateway:
    """Connects a gateway's feeds, its signing loop and its relays."""

    def __init__(
        self, config_path: Path | None, tasks: Tasks, home: Location | None = None
    ) -> None:
        self.home = home  # where the node is, if this is a home's gateway
        self._path = config_path
        self._tasks = tasks
        self.setup = setup = read_setup(config_path, home=home)
        self._latest = setup  # with even those changes that need a restart
        self._changing = asyncio.Lock()
        self._tables = Tables(setup, self._read_tables_again)
        self._writer = Writer(setup.config.state_dir, tasks)
        stored = self._writer.stored
        self._issuer = Issuer(setup.key, setup.previous_key, stored.archive, stored.events)
        self._planner = self._issuer.planner
        self._live = LivePackets(*setup.key)
        self._relays = Relays(self._live, self._issuer, stored.answering_relays, tasks)
        self._followers: dict[Follower, asyncio.Task[None]] = {}
        self.signing = SigningLoop(
            issuer=self._issuer,
            signers=setup.signers,
            followers=self._followers,
            writer=self._writer,
            relays=self._relays,
            live=self._live,
        )
        self._inbox = Inbox(stored.archive, self.signing.wake)
        self.operator = OperatorRoutes("gateway", self, tasks)

    async def start(self) -> None:
        config = self.setup.config
        self.operator.bind("http", config.http.listen)
        await self.signing.offer_what_is_live()
        await self._apply(self.setup)
        await self._relays.start()
        self._tasks.spawn(self.signing.run())
        self._tasks.spawn(self._tables.run())
        self.operator.announce(feeds=len(config.feeds), peers=len(config.peers))

    async def reload(self) -> None:
        async with self._changing:
            setup = await in_thread(partial(read_setup, self._path, self._latest, self.home))
            warn_of_fixed(self.setup.config, setup.config, _NEED_RESTART)
            warn_of_fixed(self.setup, setup, ["key", "previous_key"])
            self._tables.try_again_now()
            await self._apply(setup)

    async def _read_tables_again(self) -> None:
        async with self._changing:
            await self._apply(await in_thread(partial(with_files_read, self._latest, self.home)))

    async def stop(self) -> None:
        self.operator.ready = False
        await wait_while(lambda: self.signing.is_busy or self._relays.peers.is_sending, DRAIN_S)
        self._relays.close()

    def health(self) -> Health:
        warnings = [warning for feed in self._followers for warning in feed.warnings()]
        if any(one.url for one in self._latest.config.convert.geocodes):
            warnings += self._tables.warnings() or self._unplaced_warnings()
        warnings += self._relays.warnings()
        are_feeds_read = all(feed.is_read for feed in self._followers)
        warnings += self._issuer.warnings(int(time.time()), are_feeds_read=are_feeds_read)
        return Health(faults=list(self.signing.faults.values()), warnings=warnings)

    def _unplaced_warnings(self) -> list[str]:
        return [
            f"the feed {feed.label} has a warning that goes everywhere, since the zone tables lack "
            f"{codes}. They may be out of date"
            for feed in self._followers
            if (codes := feed.tally.unplaced_codes())
        ]

    def hearing_problems(self) -> list[HearingProblem]:
        """Return why a warning in our feeds might not be signed."""
        found = [one for feed in self._followers for one in feed.hearing_problems()]
        if not self._followers:  # as before the start
            labels = (feed.settings.label for feed in self.setup.feeds)
            found = [HearingProblem(Cause.FEED_NOT_YET_READ, label) for label in labels]
        return found if self.signing.can_sign else [*found, HearingProblem(Cause.CANNOT_SIGN)]

    async def metrics(self) -> list[Family]:
        feeds, archive = self._followers, self._planner.archive
        ages = {feed.label: max(time.monotonic() - feed.good_at, 0) for feed in feeds}
        polls = {(f.label, result): n for f in feeds for result, n in f.tally.polls.items()}
        results = {(f.label, result): n for f in feeds for result, n in f.tally.results.items()}
        unmatched = sum(1 for _ in self._planner.unmatched(int(time.time())))
        return [
            Family("feed_age_seconds", "Since a good poll, or the start.", ages, ["feed"]),
            Family("feed_polls_total", "Polls of a feed.", polls, ["feed", "result"]),
            Family("feed_entries_total", "Entries read.", results, ["feed", "result"]),
            Family("gateway_events", "Events with a live packet.", len(self._live.by_subject)),
            Family("gateway_events_unmatched", "Events that no message accounts for.", unmatched),
            Family("gateway_messages", "CAP messages held whole.", len(archive.messages)),
            Family("gateway_messages_evicted_total", "Forgotten while in force.", archive.evicted),
            Family("gateway_packets_issued_total", "Packets signed.", self.signing.issued),
            *report.metrics(self._relays.peers),
            Family("store_errors_total", "Failed writes to the store.", self._writer.errors),
        ]

    async def status(self, query: StatusQuery) -> Json:
        now = time.time()
        feed_time_s = self._planner.archive.feed_time_s(int(now))
        alerts = await alert_status(self._planner.events, self._live.details, feed_time_s, query)
        return {
            "time": iso_time(now),
            "feeds": [feed.status() for feed in self._followers],
            "peers": self._relays.udp.status(),
            **alerts,
            **self._issuer.status(int(time.time())),
        }

    def details_by_id(self, details_id: bytes) -> Details | None:
        return self._live.details.read(details_id)

    async def _apply(self, setup: Setup) -> None:
        """Follow a config. A feed whose settings and files are unchanged goes on undisturbed."""
        self._latest = setup
        self.setup = self.setup._replace(feeds=setup.feeds)
        self._tables.setup = setup
        self.operator.configure(setup.config)
        self._planner.use_geocodes(setup.feeds[0].rules.geocodes)
        complete = [feed.stored_name for feed in setup.config.feeds if feed.complete]
        absence.keep_only(self._planner.archive, complete)
        pushed = [feed.label for feed in setup.config.feeds if feed.kind is not Kind.POLLED]
        self._writer.stored.pushes.keep_only(pushed)
        earlier = self._followers.copy()
        self._followers.clear()
        for feed in setup.feeds:
            follower = self._follower_of(feed, earlier)
            task = earlier.pop(follower, None)
            self._followers[follower] = task or self._tasks.spawn(self._follow(follower))
        for task in earlier.values():
            task.cancel()
        await self._relays.configure(setup.config)

    async def _follow(self, follower: Follower) -> None:
        if isinstance(follower, Poller):  # what is pushed would not come again
            await self._tables.wait_for_the_first_try()
        await follower.run()

    def _follower_of(self, feed: Feed, earlier: Iterable[Follower]) -> Follower:
        known = next((one for one in earlier if one.label == feed.settings.label), None)
        if feed.settings.kind is Kind.POLLED:
            if isinstance(known, Poller) and known.feed is feed:
                known.poll_now()
                return known
            return Poller(feed, self._inbox)
        if not isinstance(known, Listener):
            return Listener(feed, self._inbox, self._writer.stored.pushes, self.signing.store)
        if known.feed is not feed:
            known.configure(feed)
        return known
