"""The supervisor's part of the plant's log: actions, which are the things that people do other than commands."""

import contextlib
import logging
import time
from collections import deque
from pathlib import Path

from dante.errors import DanteError
from dante.mailbox._core import MapFault
from dante.mailbox.central import Central
from dante.mailbox.hosts import LinkState
from dante.mailbox.messages import clip_utf8, printable
from dante.plant.supervisor_requests import RecordRequest, RequestSender
from dante.plant.supervisor_socket import ask_socket, link_socket_name

_log = logging.getLogger(__name__)
_MAX_WORD_BYTES, _MAX_TEXT_BYTES = 80, 1000
_MAX_UNSENT = 1000
_CENTRE_TIMEOUT, _RETRY_DELAY = 1.0, 2.0


class ActionLog:
    """Writes actions to the process's output, and to the log area from which the Logger stores them.

    Only the centre has a Logger, so any other host sends its actions there.
    """

    def __init__(self, folder: Path, is_centre: bool) -> None:
        self._folder, self._is_centre = folder, is_centre
        self._unsent: deque[RecordRequest] = deque(maxlen=_MAX_UNSENT)
        self._retry_at = 0.0
        self._last_serials: dict[str, int] = {}  # by host

    def attach(self, central: Central) -> None:
        """Use a new map."""
        self._central = central

    def record(self, user: str, code: str, text: str, age_ns: int = 0) -> None:
        """Log an action that `user` did `age_ns` ago. `code` is one word, like "reload"."""
        user, code = (clip_utf8(printable(word), _MAX_WORD_BYTES).decode() for word in (user, code))
        text = clip_utf8(printable(text), _MAX_TEXT_BYTES).decode()
        _log.info("%s%s", text, f" ({user})" if user else "")
        if self._is_centre:
            with contextlib.suppress(MapFault):  # the reset of CPU 200 makes a new map
                self._central.logs.action.append(max(time.time_ns() - age_ns, 0), f"{user}\n{code}\n{text}".encode())
        else:  # the time serves as its serial number
            self._unsent.append(RecordRequest(code, text, user, incarnation=time.monotonic_ns()))

    def receive(self, request: RecordRequest, sender: RequestSender) -> None:
        """Log an action that another process reports. If a host repeats one after a lost answer, it is logged once."""
        if serial := request.incarnation:
            if self._last_serials.get(sender.host) == serial:
                return
            self._last_serials[sender.host] = serial
        self.record(sender.person(request.user), request.action, request.text, request.age_ns)

    def forward(self, is_last_chance: bool = False) -> None:
        """Send the centre the actions that it has not got yet, if the link is up."""
        if not self._unsent or (time.monotonic() < self._retry_at and not is_last_chance):
            return
        try:
            is_linked = any(host.here and host.link is LinkState.LINKED for host in self._central.hosts.read())
            while self._unsent and is_linked:
                oldest = self._unsent[0]
                oldest.age_ns = time.monotonic_ns() - oldest.incarnation
                ask_socket(link_socket_name(self._folder), "The link", oldest.to_message(), _CENTRE_TIMEOUT)
                self._unsent.popleft()
        except (DanteError, MapFault):
            self._retry_at = time.monotonic() + _RETRY_DELAY
        if self._unsent and is_last_chance:
            _log.warning("The centre is out of reach, so the last %d actions are in this log only.", len(self._unsent))
