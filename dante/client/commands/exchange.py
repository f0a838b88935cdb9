"""A console's traffic with CARON: commands out, their ends and other messages in, and the ALIVE counter."""

import contextlib
import itertools
import math
import os
import threading
import time
import weakref
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from dante.client.callbacks import CallbackThread
from dante.client.commands.attachment import Attachment
from dante.client.commands.tickets import Ticket
from dante.client.login import ConsoleLogin
from dante.client.reading.reader import Reader
from dante.errors import Code, CommandError, DanteError, Location, PlantError
from dante.mailbox._core import MapFault
from dante.mailbox.central import beat_interval, is_recent
from dante.mailbox.layouts import CARON, PARENT
from dante.mailbox.messages import (
    BYE,
    COMMAND,
    DEPUTY,
    DIRECT,
    DONE,
    ERRO,
    STOP,
    TEXT_AT,
    URGENT_RESERVE,
    WARN,
    Notice,
    command_text,
    notice_text,
    pack_frame,
    parse_notice,
    unpack_frame,
)
from dante.plant.running import read_caron_fault

_MESSAGES_KEPT = 1000
# While other threads wait for tickets they read the mailbox themselves, which saves a hand-over on every command.
# The background thread then keeps off the bell, and looks in this often.
_GLANCE = 0.05
# A damaged bell may forget that somebody sleeps on it.
_LONGEST_SLEEP = 1.0
# A full mailbox is left to drain for this long. Waking for each message that leaves it would slow a burst.
_DRAIN = 0.0003
# STOP may use the mailbox's reserve, all but the room for a goodbye.
_STOP_RESERVE = 64


@dataclass(frozen=True, slots=True)
class Message:
    """An error or a warning. `text` is the whole line, with its stamp."""

    time: float
    kind: Literal["error", "warning"]
    cpu: int
    code: str
    location: str
    detail: str
    text: str


def _message(notice: Notice, time_ns: int, text: bytes) -> Message:
    return Message(time_ns / 1e9, "error" if notice.kind == ERRO else "warning", *notice[1:], text.decode())


class Parent(NamedTuple):
    """The running command of a logical element, on whose behalf it commands its members."""

    number: int
    console: int


class Exchange:
    def __init__(self, reader: Reader, for_stop: bool = False) -> None:
        self._reader = reader
        self.identity = ConsoleLogin(reader.folder)
        self.attachment = Attachment(reader.current_file(), for_stop)
        self._numbers = itertools.count(1)
        self._tickets: dict[int, Ticket] = {}
        # The STOPs that this crate's link serves by itself: its process, and the time by which each must start.
        self._direct: dict[Ticket, tuple[int, int]] = {}
        self._messages: deque[Message] = deque(maxlen=_MESSAGES_KEPT)
        self._lost = 0
        # Re-entrant, for signal handlers and finalisers that send.
        self._lock = threading.RLock()
        self._callbacks = CallbackThread()
        self._waited = False
        self._full_since = math.inf
        self._caron_told_dead = False
        self._orphans: list[tuple[float, Attachment]] = []
        self.unusable = ""
        _OPEN.add(self)
        threading.Thread(target=self._attend, name=f"console {self.attachment.number}", daemon=True).start()

    def send(
        self, service: str, element: str, parameters: Iterable[object], flags: int, start: int, parent: Parent | None
    ) -> Ticket:
        if self.unusable:
            raise DanteError(self.unusable)
        attachment = self.attachment
        caron_is_running = attachment.central.caron_is_running()
        if not caron_is_running or attachment.has_faulted():
            attachment = self._reattach_if_needed()
            caron_is_running = attachment.central.caron_is_running()
        ticket, number = Ticket(self, attachment), next(self._numbers)
        try:
            ticket._text = text = command_text(
                parent.console if parent else attachment.number, service, element, parameters
            )
            if not caron_is_running and self._link_takes(text):
                flags, start = DIRECT, time.monotonic_ns() + int(attachment.central.timeout / 2 * 1e9)
                self._direct[ticket] = (attachment.central.hosts.pid.load(), start)
            elif not caron_is_running:
                detail = f"{self._reader.explain_silence(CARON)}. Not sent: {text[4:].decode()}"
                raise CommandError(Code.CPU_NOT_ALIVE, Location.CONSOLE_SEND, detail)
            ticket._term = attachment.central.term.load()
            frame = pack_frame(
                COMMAND,
                flags | DEPUTY * bool(parent),
                attachment.number,
                attachment.incarnation,
                number,
                ticket._term,
                start,
            )
            message = frame + PARENT.codec.pack(parent.number) + text if parent else frame + text
            reserve = _STOP_RESERVE if text[4:8] == _STOP else URGENT_RESERVE
            if not self._post(number, ticket, message, reserve):
                self._post_when_room(number, ticket, message, reserve)
        except CommandError as error:
            self._fail(ticket, error)
        return ticket

    def _link_takes(self, text: bytes) -> bool:
        """Is this a STOP for an element of this very crate, whose link passes it on without CARON?"""
        central = self.attachment.central
        if text[4:8] != _STOP or not is_recent(central.hosts.beat, central.timeout):
            return False
        try:
            return central.hosts.is_crate_of(self._reader.directory().elements.get(text[9:17].decode()))
        except PlantError:
            return False

    def _post(self, number: int, ticket: Ticket, message: bytes, reserve: int) -> bool:
        attachment = ticket._attachment
        with self._lock:
            if self.unusable:
                raise DanteError(self.unusable)
            self._tickets[number] = ticket
            try:
                if not attachment.is_released and attachment.slot.up.put(message, reserve):
                    self._full_since = math.inf
                    return True
            except MapFault:
                attachment.slot.mark_damaged()
            del self._tickets[number]
        return False

    def _post_when_room(self, number: int, ticket: Ticket, message: bytes, reserve: int) -> None:
        """A burst is paced to what CARON takes. Once the mailbox has stayed full, commands fail without waiting."""
        attachment = ticket._attachment
        while True:
            rings, self._waited = attachment.slot.bell.count(), True
            self.receive(attachment)
            if self._post(number, ticket, message, reserve):
                return
            self._full_since = since = min(self._full_since, time.monotonic())
            left = since + attachment.central.timeout / 2 - time.monotonic()
            if left <= 0 or attachment.is_released:
                detail = f"The mailbox of console {attachment.number} is full. Not sent: {ticket._text[4:].decode()}"
                raise CommandError(Code.MB_FULL, Location.CONSOLE_SEND, detail)
            time.sleep(_DRAIN)
            attachment.slot.bell.wait(rings, left)

    def wait(self, ticket: Ticket, timeout: float) -> bool:
        attachment = ticket._attachment
        bell, deadline = attachment.slot.bell, time.monotonic() + timeout
        while True:
            rings, self._waited = bell.count(), True
            self.receive(attachment)
            left = deadline - time.monotonic()
            if ticket._ended or not left > 0:
                return ticket._ended
            bell.wait(rings, left if left < _LONGEST_SLEEP else _LONGEST_SLEEP, True)

    def receive(self, attachment: Attachment) -> None:
        """Read all that is in the mailbox."""
        ring = attachment.slot.down
        with self._lock:
            if attachment.is_released:
                return
            try:
                # A message leaves the ring only once it has been acted on, so that Ctrl-C here loses no ending.
                while (message := ring.peek()) is not None:
                    self._take(attachment, message)
                    if ring.peek() == message:  # unless a signal handler has read it meanwhile
                        ring.get()
            except MapFault:
                attachment.slot.mark_damaged()

    def _take(self, attachment: Attachment, message: bytes) -> None:
        kind, _, _, incarnation, number, _, time_ns = unpack_frame(message.ljust(TEXT_AT, b"\0"))
        if incarnation != attachment.incarnation:  # it was for the last console with this number
            return
        ticket = self._tickets.get(number)
        if kind != DONE:
            try:
                notice = parse_notice(message[TEXT_AT:])
                if notice.code != Code.SUPERSEDED:  # a knob would push all other messages out
                    self._keep(_message(notice, time_ns, message[TEXT_AT:]))
            except CommandError as error:
                notice = Notice(ERRO, attachment.number, Code.OUTCOME_UNKNOWN, error.location, error.detail)
                self._tell(ERRO, error.code, error.location, error.detail)
            if ticket is not None:
                ticket._error = CommandError(notice.code, notice.location, notice.detail)
        if ticket is not None:
            self._end(ticket)
            self._tickets.pop(number, None)

    def _end(self, ticket: Ticket) -> None:
        ticket._ended = True
        if self._direct:
            self._direct.pop(ticket, None)
        if ticket._callbacks:
            callbacks, ticket._callbacks = ticket._callbacks, ()
            for callback in callbacks:
                self._callbacks.call_soon(callback, ticket)

    def call_at_end(self, ticket: Ticket, callback: Callable[[Any], object]) -> bool:
        """False if it has ended already."""
        with self._lock:
            if not ticket._ended:
                ticket._callbacks += (callback,)
            return not ticket._ended

    def refused(self, error: CommandError) -> Ticket:
        """The ticket of a command that was never sent."""
        ticket = Ticket(self, self.attachment)
        ticket._error, ticket._ended = error, True
        return ticket

    def _fail(self, ticket: Ticket, error: CommandError) -> None:
        ticket._error = error
        self._end(ticket)
        self._tell(ERRO, error.code, error.location, error.detail)

    def _tell(self, kind: int, code: str, location: str, detail: str, cpu: int = 0) -> None:
        """A message that does not come through CARON."""
        now = time.time_ns()
        text = notice_text(Notice(kind, cpu or self.attachment.number, code, location, detail), now)
        self._keep(_message(parse_notice(text), now, text))

    def _keep(self, message: Message) -> None:
        with self._lock:
            self._lost += len(self._messages) == _MESSAGES_KEPT
            self._messages.append(message)

    def messages(self) -> list[Message]:
        with self._lock:
            self.receive(self.attachment)
            kept, lost = list(self._messages), self._lost
            self._messages.clear()
            self._lost = 0
            if lost:
                self._tell(WARN, Code.MESSAGES_LOST, Location.CONSOLE_RECEIVE, f"{lost} older messages were not kept.")
                kept.insert(0, self._messages.pop())
            return kept

    def close(self) -> None:
        """Returns at once. The background thread stays until the tickets that are open have ended."""
        with self._lock:
            if self.unusable:
                return
            self.unusable = "This console is closed."
            attachment = self.attachment
            attachment.announce(BYE, meanwhile=lambda: self.receive(attachment))
            if self._tickets:
                attachment.hold_without_descriptor()
            else:
                attachment.release()
        attachment.slot.bell.ring()

    def abandon(self) -> None:
        """In a forked child: the slot has one writer, and that is the parent."""
        self.unusable = "A console does not survive a fork. Call dante.connect() in the new process."
        self._lock = threading.RLock()
        self.attachment.release()
        for ticket in self._tickets.values():
            ticket._callbacks = ()  # they are the parent's to run
        self._give_up(lambda _: True, "The process forked")

    def _attend(self) -> None:
        while True:
            attachment = self.attachment
            rings = attachment.slot.bell.count()
            with self._lock:
                if not self.unusable:
                    attachment.beat()
                self._look_around(attachment)
                if self.unusable and not self._tickets:
                    self.attachment.release()
                    return
            interval = beat_interval(attachment.central.timeout)
            waited, self._waited = self._waited, False
            if waited:
                time.sleep(min(_GLANCE, interval))
            else:
                attachment.slot.bell.wait(rings, interval)

    def _look_around(self, attachment: Attachment) -> None:
        """End the tickets that nobody else will. `caron.lifecycle` says why none of their commands can start now."""
        running, term = attachment.central.caron_is_running(), attachment.central.term.load()
        fate_of = attachment.central.hosts.explain_loss
        self.receive(attachment)

        def is_carons(ticket: Ticket) -> bool:
            return ticket._attachment is attachment and ticket not in self._direct

        if self._direct:
            self._give_up(self._has_lost_its_link, "This host's link process stopped")
        if not running:
            self._give_up(is_carons, f"CARON {fate_of(CARON, 'stopped')}")
        elif self._tickets and next(iter(self._tickets.values()))._term != term:  # the oldest tells for all
            cause = f"CARON {fate_of(CARON, 'was away')}"
            self._give_up(lambda each: is_carons(each) and each._term != term, cause)
        if not running and not self._caron_told_dead:
            if fault := read_caron_fault(self._reader.folder):
                detail = f"CARON has stopped: its part of the map is unusable ({fault}). Run `dante reset 200`."
                self._tell(ERRO, Code.ALIVE_UPDATE_BERR, Location.CARON_CHECK_MAP, detail, CARON)
            else:
                self._tell(ERRO, Code.CPU_STOP, Location.CONSOLE_RECEIVE, f"{self._reader.explain_silence(CARON)}.")
        self._caron_told_dead = not running
        if not running or attachment.has_faulted():
            self._reattach_if_needed()
        while self._orphans and self._orphans[0][0] <= time.monotonic():
            self._give_up(lambda each: each._attachment is self._orphans[0][1], "The console lost its mailbox")
            del self._orphans[0]

    def _has_lost_its_link(self, ticket: Ticket) -> bool:
        if ticket not in self._direct:
            return False
        (pid, start_by), central = self._direct[ticket], ticket._attachment.central
        is_there = central.hosts.pid.load() == pid and is_recent(central.hosts.beat, central.timeout)
        return not is_there and time.monotonic_ns() > start_by

    def _give_up(self, doomed: Callable[[Ticket], bool], cause: str) -> None:
        for number, ticket in list(self._tickets.items()):
            if doomed(ticket):
                detail = f"{cause} before the end of {ticket._text[4:].decode()}"
                self._fail(ticket, CommandError(Code.OUTCOME_UNKNOWN, Location.CONSOLE_RECEIVE, detail))
                del self._tickets[number]
                ticket._attachment.slot.bell.ring()

    def _reattach_if_needed(self) -> Attachment:
        """Move to the plant's new map, or away from a slot in BusError."""
        with self._lock:
            old, file = self.attachment, self._reader.current_file()
            if file is old.file and not old.has_faulted():
                return old
            if not old.is_released:
                self.receive(old)
                old.release()
                # By then each DEVIL has heard from CARON that this console is gone, or has lost its term.
                self._orphans.append((time.monotonic() + (1.5 * old.central.timeout if file is old.file else 0), old))
            if not self.unusable and file.central.caron_is_running():
                with contextlib.suppress(PlantError):  # no number is free now; tried again at the next beat
                    new = Attachment(file)
                    self.identity.restore(new)
                    self.attachment = new
            return self.attachment


_STOP = STOP.encode()
_OPEN: "weakref.WeakSet[Exchange]" = weakref.WeakSet()


def _abandon_all() -> None:
    for exchange in _OPEN:
        exchange.abandon()


os.register_at_fork(after_in_child=_abandon_all)
