"""What a map says about the plant's hosts and their link. In a plant on one host all of it is zero."""

import json
import zlib
from collections.abc import Sequence
from enum import StrEnum
from typing import NamedTuple

from dante.mailbox._core import MapFault, Records, Word
from dante.mailbox.layouts import CARON, CONSOLES, DEVILS, HOST_LIST_SIZE, HOSTS, LOGGER

CENTRE = "centre"
_TITLES = {CARON: "CARON", LOGGER: "The Logger"}


class LinkState(StrEnum):
    DOWN = "Down"
    JOINING = "Joining"  # it has been let in, and is fetching the plant's state
    LINKED = "Linked"
    REFUSED = "Refused"
    UNKNOWN = "Unknown"  # another host, while this one's own link is down


class HostStatus(NamedTuple):
    host: str
    link: LinkState
    devils: Sequence[int]
    consoles: Sequence[int]
    reason: str = ""  # why it is not Linked
    round_trip: float | None = None  # seconds
    clock_ahead: float | None = None  # seconds by which its time of day is ahead of the centre's
    here: bool = False

    def columns(self) -> tuple[str, str, str, str, str]:
        """Its DEVILs, its consoles, its round trip, its clock and the reason, for a person to read."""
        consoles = "-".join(map(str, sorted({*self.consoles[:1], *self.consoles[-1:]})))
        round_trip = "" if self.round_trip is None else f"{self.round_trip * 1e3:.1f} ms"
        clock = "" if self.clock_ahead is None else f"{self.clock_ahead:+.2f} s"
        return " ".join(map(str, self.devils)), consoles, round_trip, clock, self.reason


class Hosts:
    def __init__(self, memory: memoryview) -> None:
        self._memory = memory
        self._records = Records(memory)
        self._first_console = HOSTS.word(memory, "first_console")
        self._consoles = HOSTS.word(memory, "consoles")
        self.beat = HOSTS.word(memory, "beat")  # of this host's link process
        self.pid = HOSTS.word(memory, "pid")
        self._known: tuple[int, list[HostStatus]] = (0, [])

    def _word(self, array: str, devil: int) -> Word:
        return Word(HOSTS.view(self._memory, array)[8 * DEVILS.index(devil) :])

    def lent(self, devil: int) -> Word:
        """The monotonic time until which a DEVIL on another host may start commands. The link writes it."""
        return self._word("lent", devil)

    def restarts(self, devil: int) -> Word:
        """The supervisor counts this up to have a DEVIL on another host restarted."""
        return self._word("restarts", devil)

    def own_consoles(self) -> range:
        """The numbers that consoles on this host may take."""
        first, count = self._first_console.load(), self._consoles.load()
        return range(first, min(first + count, CONSOLES.stop)) if first in CONSOLES else CONSOLES

    def share_consoles(self, own: range) -> None:
        self._consoles.store(len(own))
        self._first_console.store(own.start)

    def publish(self, hosts: Sequence[HostStatus]) -> None:
        """By the supervisor while the link process is not running, and otherwise by that."""
        body = zlib.compress(json.dumps(hosts).encode())
        if len(body) > HOST_LIST_SIZE:
            body = zlib.compress(json.dumps([each._replace(reason=each.reason[:40]) for each in hosts]).encode())
        self._records.publish(HOSTS.offset("list"), body[:HOST_LIST_SIZE].ljust(HOST_LIST_SIZE, b"\0"))

    def silence_of(self, cpu: int) -> str:
        """Why CARON, the Logger or a DEVIL shows no life, as far as this host can know."""
        if (version := self._records.writes(HOSTS.offset("list"))) != self._known[0]:
            self._known = (version, self.read())
        hosts, title = self._known[1], _TITLES.get(cpu, f"DEVIL {cpu}")
        own = next((each for each in hosts if each.here), None)
        its = next((each for each in hosts if cpu in each.devils or (cpu not in DEVILS and each.host == CENTRE)), None)
        if own is not None and its is not None and own is not its:
            for host, whose in ((own, "this host's link"), (its, f"the link to {its.host}")):
                if host.link in (LinkState.DOWN, LinkState.REFUSED):
                    return f"{title} is out of reach, as {whose} is down"
        return f"{title} is not running"

    def read(self) -> list[HostStatus]:
        if not self._records.writes(HOSTS.offset("list")):
            return []
        try:
            body = self._records.read(HOSTS.offset("list"), HOST_LIST_SIZE)
            rows = json.loads(zlib.decompressobj().decompress(body, 100 * HOST_LIST_SIZE))
            return [HostStatus(host, LinkState(link), *rest) for host, link, *rest in rows]
        except (zlib.error, ValueError, TypeError, RecursionError, MapFault):
            return []
