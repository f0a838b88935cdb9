"""What a map says about the plant's hosts and their link. In a plant on one host all of it is zero."""

import json
import zlib
from collections.abc import Iterable, Sequence
from enum import StrEnum
from typing import NamedTuple

from dante.mailbox._core import MapFault, Records, Word
from dante.mailbox.layouts import CARON, CONSOLES, DEVILS, HOST_LIST_SIZE, HOSTS, LOGGER

CENTRE = "centre"
# A reason that starts with this ends the host: it would drive the same hardware as the first, and later take its place.
DUPLICATE_HOST = "It runs twice."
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

    def runs(self, cpu: int) -> bool:
        return cpu in self.devils or cpu in self.consoles or (cpu in _TITLES and self.host == CENTRE)

    def columns(self) -> tuple[str, str, str, str]:
        """Its consoles, its round trip, its clock and its DEVILs, for a person to read."""
        consoles = "-".join(map(str, sorted({*self.consoles[:1], *self.consoles[-1:]})))
        round_trip = "" if self.round_trip is None else f"{self.round_trip * 1e3:.1f} ms"
        clock = "" if self.clock_ahead is None else f"{self.clock_ahead:+.2f} s"
        return consoles, round_trip, clock, " ".join(map(str, self.devils))


def link_problems(hosts: Iterable[HostStatus]) -> list[str]:
    """Why they are not Linked: a line for each cause, with the hosts that share it."""
    names: dict[tuple[LinkState, str], list[str]] = {}
    for each in hosts:
        if each.reason:
            names.setdefault((each.link, each.reason), []).append(each.host)
    return [f"{', '.join(own)}: {link}. {reason}" for (link, reason), own in names.items()]


class HostTable:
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

    def lent_until(self, devil: int) -> Word:
        """The monotonic time until which a DEVIL on another host may start commands. The link writes it."""
        return self._word("lent", devil)

    def restart_requests(self, devil: int) -> Word:
        """The supervisor counts this up to have a DEVIL on another host restarted."""
        return self._word("restarts", devil)

    def own_consoles(self) -> range:
        """The numbers that consoles on this host may take."""
        first, count = self._first_console.load(), self._consoles.load()
        return range(first, min(first + count, CONSOLES.stop)) if first in CONSOLES else CONSOLES

    def set_own_consoles(self, own: range) -> None:
        self._consoles.store(len(own))
        self._first_console.store(own.start)

    def publish(self, hosts: Sequence[HostStatus]) -> None:
        """By the supervisor while the link process is not running, and otherwise by that."""
        body = zlib.compress(json.dumps(hosts).encode())
        if len(body) > HOST_LIST_SIZE:
            body = zlib.compress(json.dumps([each._replace(reason=each.reason[:40]) for each in hosts]).encode())
        self._records.publish(HOSTS.offset("list"), body[:HOST_LIST_SIZE].ljust(HOST_LIST_SIZE, b"\0"))

    def _list(self) -> list[HostStatus]:
        if (version := self._records.writes(HOSTS.offset("list"))) != self._known[0]:
            self._known = (version, self.read())
        return self._known[1]

    def _way_to(self, cpu: int) -> tuple[HostStatus, ...]:
        """This host and the CPU's, if that is another."""
        hosts = self._list()
        own = next((each for each in hosts if each.here), None)
        its = next((each for each in hosts if each.runs(cpu)), None)
        return (own, its) if own is not None and its is not None and own is not its else ()

    def is_crate_of(self, devil: int | None) -> bool:
        """Is this host not the centre, and does that DEVIL run here?"""
        return any(host.here and host.host != CENTRE and devil in host.devils for host in self._list())

    def why_unreachable(self, cpu: int) -> str:
        """What is known to keep a CPU on another host out of reach, as part of a sentence. Otherwise nothing."""
        for host in self._way_to(cpu):
            if host.link is LinkState.REFUSED:
                return f"{'this host' if host.here else host.host} is refused"
            if host.link is LinkState.DOWN:
                return "this host's link is down" if host.here else f"the link to {host.host} is down"
        return ""

    def explain_silence(self, cpu: int, title: str = "", seeming: str = "is not running") -> str:
        """Why CARON, the Logger or a DEVIL shows no life, as far as this host can know."""
        title, obstacle = title or _TITLES.get(cpu, f"DEVIL {cpu}"), self.why_unreachable(cpu)
        return f"{title} is out of reach, as {obstacle}" if obstacle else f"{title} {seeming}"

    def explain_loss(self, cpu: int, seeming: str) -> str:
        """What befell a CPU that has fallen silent. On another host, one that seems to have "died" may well live."""
        if obstacle := self.why_unreachable(cpu):
            return f"went out of reach ({obstacle})"
        return f"{seeming} or went out of reach" if self._way_to(cpu) else seeming

    def read(self) -> list[HostStatus]:
        if not self._records.writes(HOSTS.offset("list")):
            return []
        try:
            body = self._records.read(HOSTS.offset("list"), HOST_LIST_SIZE)
            rows = json.loads(zlib.decompressobj().decompress(body, 100 * HOST_LIST_SIZE))
            return [HostStatus(host, LinkState(link), *rest) for host, link, *rest in rows]
        except (zlib.error, ValueError, TypeError, RecursionError, MapFault):
            return []
