"""The link's configuration, the check that a host's copy of the plant matches the centre's, and the NATS subjects."""

import re
import sys
from collections.abc import Mapping
from typing import Any, NamedTuple

from dante.mailbox.hosts import CENTRE, HostStatus, LinkState
from dante.mailbox.layouts import CENTRAL, FORMAT_VERSION, FRAME, RECORD_HEAD, RECORD_TAIL, WINDOW

_REMEDY = "Copy the centre's plant.toml, elements.csv and classes/ to it, and reload it or start it again."


class LinkPlan(NamedTuple):
    """All that a link process needs to know about its plant. The supervisor sends it as JSON.

    Attributes:
        folder: The plant's folder on this host.
        plant: The plant's name.
        host: This host's name.
        urls: The NATS servers, in the order in which to try them.
        timeout: The ALIVE time-out, in seconds.
        devils: The DEVILs of each host, including the centre.
        consoles: The console numbers of each host.
        names: For each DEVIL's number as text, a digest of its element names and its window's size.
        statics: For each DEVIL of a crate, a digest of all that elements.csv says about its elements.
        members: The members of each knob.
        born: When this host's map was made, on the monotonic clock. A restart of the link does not change it.
    """

    folder: str
    plant: str
    host: str
    urls: list[str]
    timeout: float
    devils: dict[str, list[int]]
    consoles: dict[str, list[int]]
    names: dict[str, str]
    statics: dict[str, str]
    members: dict[str, list[str]]
    born: int = 0

    def facts(self, host: str) -> dict[str, Any]:
        """What a host and the centre must agree on. The host sends this when it asks to join."""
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
        """The status of every host, as this host sees them while its own link is not up."""
        return [
            self.status(host, link, reason) if host == self.host else self.status(host, LinkState.UNKNOWN)
            for host in self.devils
        ]

    def mismatch(self, host: str, theirs: Mapping[str, Any]) -> str:
        """At the centre: why a host that has sent the facts `theirs` is refused, or "" if they match."""
        if host not in self.devils or host == CENTRE:
            return f"The centre's plant.toml has no [hosts.{host}]. Add it there, and run `dante reload`."
        ours = self.facts(host)
        differing = next((key for key in ours if theirs.get(key) != ours[key]), None)
        if differing is None:
            return ""
        claimed, expected = theirs.get(differing), ours[differing]
        if differing in ("format", "layout"):
            found = f"Its map has {differing} {str(claimed)[:60]}, and the centre's has {expected}."
            return f"{found} Install the same DANTE on both."
        if differing in ("names", "statics"):
            digests = claimed if isinstance(claimed, dict) else {}
            cpu = min((cpu for cpu in {*expected, *digests} if expected.get(cpu) != digests.get(cpu)), default="")
            what = "other elements, or a window of another size" if differing == "names" else "other static fields"
            return f"Its element list is not the centre's: DEVIL {cpu[:8]} has {what}. {_REMEDY}"
        if differing == "devils" and isinstance(claimed, list):
            for other, devils in self.devils.items():
                if other != host and (taken := [cpu for cpu in devils if cpu in claimed]):
                    return f"It claims DEVIL {taken[0]}, which belongs to {other}. {_REMEDY}"
        what = {"plant": "the name", "timeout": "the ALIVE time-out"}.get(differing, f"the {differing}")
        return f"Its plant.toml gives it {what} {str(claimed)[:60]}, and the centre's gives it {expected}. {_REMEDY}"


class Subjects:
    """The NATS subjects of a plant: `up` from a host to the centre, `down` back, and `broadcast` to all hosts.

    A host may publish only on its own `up`, and so the centre knows who is speaking.
    """

    def __init__(self, plant: str) -> None:
        self._root = f"dante.{re.sub(r'[^A-Za-z0-9-]', lambda found: f'_{ord(found[0]):x}_', plant)}"
        self.broadcast = f"{self._root}.all"

    def up(self, host: str) -> str:
        return f"{self._root}.up.{host}"

    def down(self, host: str) -> str:
        return f"{self._root}.down.{host}"
