"""What a link process runs on, and whether a host's copy of the plant fits the centre's."""

import re
import sys
from collections.abc import Mapping
from typing import Any, NamedTuple

from dante.mailbox.hosts import CENTRE, HostStatus, LinkState
from dante.mailbox.layouts import CENTRAL, FORMAT_VERSION, FRAME, RECORD_HEAD, RECORD_TAIL, WINDOW

_MEND = "Copy the centre's plant.toml, elements.csv and classes/ to it, and reload it or start it again."


class LinkPlan(NamedTuple):
    """Plain data. DEVILs are keyed by their numbers as text."""

    folder: str
    plant: str
    host: str
    urls: list[str]
    timeout: float
    devils: dict[str, list[int]]  # of each host, the centre too
    consoles: dict[str, list[int]]
    names: dict[str, str]  # a digest of each DEVIL's element names and its window's size
    statics: dict[str, str]  # and one of all that elements.csv says about them, for the DEVILs of crates
    members: dict[str, list[str]]  # of each knob
    born: int = 0  # when this host's map was made: the link's restarts do not change it

    def facts(self, host: str) -> dict[str, Any]:
        """What a host and the centre must agree on."""
        sizes = [layout.size for layout in (CENTRAL, WINDOW, RECORD_HEAD, RECORD_TAIL, FRAME)]
        return {
            "format": FORMAT_VERSION,
            "layout": [sys.byteorder, *sizes],
            "plant": self.plant,
            "timeout": self.timeout,
            "devils": self.devils[host],
            "consoles": self.consoles[host],
            "names": self.names,
            "statics": {str(cpu): self.statics[str(cpu)] for cpu in self.devils[host]},
        }

    def status(self, host: str, link: LinkState, reason: str = "") -> HostStatus:
        return HostStatus(host, link, self.devils[host], self.consoles[host], reason, here=host == self.host)

    def unlinked(self, link: LinkState, reason: str) -> list[HostStatus]:
        """Every host, as one sees them that has no link."""
        return [
            self.status(host, link, reason) if host == self.host else self.status(host, LinkState.UNKNOWN)
            for host in self.devils
        ]

    def misfit(self, host: str, theirs: Mapping[str, Any]) -> str:
        """At the centre: why a host that says these facts is refused, or nothing."""
        if host not in self.devils or host == CENTRE:
            return f"The centre's plant.toml has no [hosts.{host}]. Add it there, and run `dante reload`."
        ours = self.facts(host)
        differing = next((key for key in ours if theirs.get(key) != ours[key]), None)
        if differing is None:
            return ""
        said, own = theirs.get(differing), ours[differing]
        if differing in ("format", "layout"):
            found = f"Its map has {differing} {str(said)[:60]}, and the centre's has {own}."
            return f"{found} Install the same DANTE on both."
        if differing in ("names", "statics"):
            said = said if isinstance(said, dict) else {}
            cpu = min(cpu for cpu in {*own, *said} if own.get(cpu) != said.get(cpu)) if own != said else ""
            what = "other elements, or a window of another size" if differing == "names" else "other static fields"
            return f"Its element list is not the centre's: DEVIL {cpu[:8]} has {what}. {_MEND}"
        if differing == "devils" and isinstance(said, list):
            for other, devils in self.devils.items():
                if other != host and (taken := [cpu for cpu in devils if cpu in said]):
                    return f"It claims DEVIL {taken[0]}, which belongs to {other}. {_MEND}"
        what = {"plant": "the name", "timeout": "the ALIVE time-out"}.get(differing, f"the {differing}")
        return f"Its plant.toml gives it {what} {str(said)[:60]}, and the centre's gives it {own}. {_MEND}"


class Subjects:
    """A host publishes on its own `up` and nowhere else, and so the centre knows who speaks."""

    def __init__(self, plant: str) -> None:
        self._root = f"dante.{re.sub(r'[^A-Za-z0-9-]', lambda found: f'_{ord(found[0]):x}_', plant)}"
        self.broadcast = f"{self._root}.all"

    def up(self, host: str) -> str:
        return f"{self._root}.up.{host}"

    def down(self, host: str) -> str:
        return f"{self._root}.down.{host}"
