"""The supervisor's part of the plant's log: what people did that was no command."""

import contextlib
import logging
import time
from collections import deque
from pathlib import Path
from typing import Any

from dante.errors import DanteError
from dante.mailbox._core import MapFault
from dante.mailbox.central import Central
from dante.mailbox.hosts import LinkState
from dante.mailbox.messages import clip_utf8, printable
from dante.plant.running import ask_socket, link_socket_name

_log = logging.getLogger(__name__)
_LONGEST_WORD, _LONGEST_TEXT = 80, 1000
_MOST_UNSENT = 1000
_CENTRE_TIMEOUT = 1.0
_RETRY_AFTER = 2.0


class ActionLog:
    """Writes actions to the process's output, and to the log area from which the Logger stores them.

    Only the centre has a Logger, so any other host sends its actions there.
    """

    def __init__(self, folder: Path, is_centre: bool) -> None:
        self._folder = folder
        self._is_centre = is_centre
        self._unsent: deque[dict[str, Any]] = deque(maxlen=_MOST_UNSENT)
        self._next_try = 0.0
        self._last_received: dict[str, int] = {}

    def attach(self, central: Central) -> None:
        """Use a new map."""
        self._central = central

    def record(self, user: str, code: str, text: str, age_ns: int = 0) -> None:
        user, code = (clip_utf8(printable(word), _LONGEST_WORD).decode() for word in (user, code))
        text = clip_utf8(printable(text), _LONGEST_TEXT).decode()
        _log.info("%s%s", text, f" ({user})" if user else "")
        if self._is_centre:
            with contextlib.suppress(MapFault):  # the reset of CPU 200 makes a new map
                self._central.logs.action.append(max(time.time_ns() - age_ns, 0), f"{user}\n{code}\n{text}".encode())
        else:
            action = {"do": "record", "action": code, "text": text, "user": user, "incarnation": time.monotonic_ns()}
            self._unsent.append(action)

    def receive(self, request: dict[str, Any], user: str) -> None:
        """Record what another process reports. A host repeats a report whose answer was lost, which counts once."""
        host, serial = request.get("host", ""), request.get("incarnation", 0)
        if not serial or self._last_received.get(host) != serial:
            self._last_received[host] = serial or self._last_received.get(host, 0)
            self.record(user, request["action"], request["text"], request.get("age_ns", 0))

    def forward(self, is_last_chance: bool = False) -> None:
        """Send the centre what it has not got yet, if the link is up."""
        if not self._unsent or (time.monotonic() < self._next_try and not is_last_chance):
            return
        try:
            is_linked = any(host.here and host.link is LinkState.LINKED for host in self._central.hosts.read())
            while self._unsent and is_linked:
                action = self._unsent[0] | {"age_ns": time.monotonic_ns() - self._unsent[0]["incarnation"]}
                ask_socket(link_socket_name(self._folder), "The link to the centre", action, _CENTRE_TIMEOUT)
                self._unsent.popleft()
        except (DanteError, MapFault):
            self._next_try = time.monotonic() + _RETRY_AFTER
        if self._unsent and is_last_chance:
            _log.warning("The centre is out of reach, so the last %d actions are in this log only.", len(self._unsent))
