"""What a map says about the plant's hosts and their link. In a plant on one host all of it is zero."""

import json
import zlib
from collections.abc import Iterable, Sequence
from enum import StrEnum
from typing import NamedTuple

from dante.mailbox._core import MapFault, Records, Word
from dante.mailbox.layouts import CARON, CONSOLES, DEVILS, HOST_LIST_SIZE, HOSTS, LOGGER, WORD_BYTES

CENTRE = "centre"
# A host whose reason starts with this stops itself. It would drive the same hardware as the first host of its name.
DUPLICATE_HOST = "It runs twice."
_TITLES = {CARON: "CARON", LOGGER: "The Logger"}


class LinkState(StrEnum):
    """The state of a host's link to the centre."""

    DOWN = "Down"
    JOINING = "Joining"  # it has been let in, and is fetching the plant's state
    LINKED = "Linked"
    REFUSED = "Refused"
    UNKNOWN = "Unknown"  # another host, while this one's own link is down


class HostStatus(NamedTuple):
    """What is known about one host. The fields' names are keys of `dante link status --json`."""

    host: str
    link: LinkState
    devils: Sequence[int]
    consoles: Sequence[int]
    reason: str = ""  # why it is not Linked
    round_trip: float | None = None  # seconds
    clock_ahead: float | None = None  # seconds by which its time of day is ahead of the centre's
    here: bool = False  # is it the host that this map belongs to?

    def runs(self, cpu: int) -> bool:
        """Does this CPU belong to this host?"""
        return cpu in self.devils or cpu in self.consoles or (cpu in _TITLES and self.host == CENTRE)

    def columns(self) -> tuple[str, str, str, str]:
        """Its consoles, its round trip, its clock and its DEVILs, for a person to read."""
        consoles = "-".join(map(str, sorted({*self.consoles[:1], *self.consoles[-1:]})))
        round_trip = "" if self.round_trip is None else f"{self.round_trip * 1e3:.1f} ms"
        clock = "" if self.clock_ahead is None else f"{self.clock_ahead:+.2f} s"
        return consoles, round_trip, clock, " ".join(map(str, self.devils))


def link_problems(hosts: Iterable[HostStatus]) -> list[str]:
    """Say why hosts are not Linked: one line for each cause, with the hosts that share it."""
    names: dict[tuple[LinkState, str], list[str]] = {}
    for status in hosts:
        if status.reason:
            names.setdefault((status.link, status.reason), []).append(status.host)
    return [f"{', '.join(group)}: {link}. {reason}" for (link, reason), group in names.items()]


class HostTable:
    """The list of hosts in the map, and the words that the link shares with CARON and the supervisor.

    It also explains in words why a CPU on another host is silent.
    """

    def __init__(self, memory: memoryview) -> None:
        self._memory = memory
        self._records = Records(memory)
        self._first_console = HOSTS.word(memory, "first_console")
        self._consoles = HOSTS.word(memory, "consoles")
        self.beat = HOSTS.word(memory, "beat")  # of this host's link process
        self.pid = HOSTS.word(memory, "pid")
        self._cached_version = 0
        self._cached: list[HostStatus] = []

    def _word(self, array: str, devil: int) -> Word:
        return Word(HOSTS.view(self._memory, array)[WORD_BYTES * DEVILS.index(devil) :])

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
        """Set what `own_consoles` returns."""
        self._consoles.store(len(own))
        self._first_console.store(own.start)

    def publish(self, hosts: Sequence[HostStatus]) -> None:
        """Write the list. The link process does this, or the supervisor while that is not running."""
        body = zlib.compress(json.dumps(hosts).encode())
        if len(body) > HOST_LIST_SIZE:
            body = zlib.compress(json.dumps([host._replace(reason=host.reason[:40]) for host in hosts]).encode())
        self._records.publish(HOSTS.offset("list"), body[:HOST_LIST_SIZE].ljust(HOST_LIST_SIZE, b"\0"))

    def _cached_list(self) -> list[HostStatus]:
        if (version := self._records.writes(HOSTS.offset("list"))) != self._cached_version:
            self._cached_version, self._cached = version, self.read()
        return self._cached

    def _hosts_between(self, cpu: int) -> tuple[HostStatus, ...]:
        """Return this host and the CPU's host, or nothing if the CPU is on this host."""
        hosts = self._cached_list()
        own = next((host for host in hosts if host.here), None)
        other = next((host for host in hosts if host.runs(cpu)), None)
        return (own, other) if own is not None and other is not None and own is not other else ()

    def is_crate_of(self, devil: int | None) -> bool:
        """Is this host not the centre, and does that DEVIL run here?"""
        return any(host.here and host.host != CENTRE and devil in host.devils for host in self._cached_list())

    def why_unreachable(self, cpu: int) -> str:
        """Say why a CPU on another host is out of reach, as part of a sentence. "" if no reason is known."""
        for host in self._hosts_between(cpu):
            if host.link is LinkState.REFUSED:
                return f"{'this host' if host.here else host.host} is refused"
            if host.link is LinkState.DOWN:
                return "this host's link is down" if host.here else f"the link to {host.host} is down"
        return ""

    def explain_silence(self, cpu: int, title: str = "", otherwise: str = "is not running") -> str:
        """Say why CARON, the Logger or a DEVIL shows no life: it is out of reach, or else `otherwise`."""
        title, why = title or _TITLES.get(cpu, f"DEVIL {cpu}"), self.why_unreachable(cpu)
        return f"{title} is out of reach, as {why}" if why else f"{title} {otherwise}"

    def explain_loss(self, cpu: int, otherwise: str) -> str:
        """Say what has happened to a CPU that has gone silent. On another host, one that seems dead may be alive."""
        if why := self.why_unreachable(cpu):
            return f"went out of reach ({why})"
        return f"{otherwise} or went out of reach" if self._hosts_between(cpu) else otherwise

    def read(self) -> list[HostStatus]:
        """Read the list. It is empty in a plant on one host, and if it is damaged."""
        if not self._records.writes(HOSTS.offset("list")):
            return []
        try:
            body = self._records.read(HOSTS.offset("list"), HOST_LIST_SIZE)
            rows = json.loads(zlib.decompressobj().decompress(body, 100 * HOST_LIST_SIZE))
            return [HostStatus(host, LinkState(link), *rest) for host, link, *rest in rows]
        except (zlib.error, ValueError, TypeError, RecursionError, MapFault):
            return []
