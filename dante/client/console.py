"""`connect`, and the console that it returns."""

import contextlib
import copy
import weakref
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, Self

from dante.client.commands.demands import Demand, DemandKeeper
from dante.client.commands.exchange import Exchange, Message, Parent
from dante.client.commands.ramps import start_ramp
from dante.client.commands.tickets import GroupTicket, Ticket
from dante.client.login import Credentials, resolve_credentials
from dante.client.reading.alarms import AlarmReader
from dante.client.reading.history import DEFAULT_POINTS, History, read_history, warn_of_unit_change
from dante.client.reading.reader import Reader
from dante.client.reading.record import Record
from dante.client.reading.selection import Selection, select_fields
from dante.client.reading.subscriptions import Subscription, Watcher
from dante.client.reading.updates import Update
from dante.client.stopping import stop_own
from dante.client.times import Moment
from dante.client.vector import Vector
from dante.mailbox.alarm_board import AlarmState
from dante.mailbox.grants import USERS_UNREADABLE, Role
from dante.mailbox.messages import DEMAND, GROUPED, LATEST, LOGGER_SERVICE_PREFIX, RELEASE, STOP
from dante.plant.running import PlantArgument, find_folder, request

# Is given the element of each command, and the function that sends it.
Observer = Callable[[str, Callable[[], Ticket]], Ticket]


def connect(plant: PlantArgument = None, *, user: str | None = None, code: str | None = None) -> "Console":
    """Attach to a running plant as a console. Raises PlantError if it does not run.

    `plant` is its folder. Without it: the one in DANTE_PLANT, the current folder, or the user's only running plant.
    If the plant has users, sending takes a `user` and their `code`, which default to DANTE_USER and DANTE_CODE.
    """
    return open_console(find_folder(plant), resolve_credentials(user, code))


def open_console(folder: Path, credentials: Credentials, for_stop: bool = False) -> "Console":
    """A console with a reader of its own, logged in if the plant has users."""
    with contextlib.ExitStack() as on_failure:
        reader = on_failure.enter_context(contextlib.closing(Reader(folder)))
        console = on_failure.enter_context(Console(reader, for_stop=for_stop))
        console._at_close.callback(reader.close)
        if credentials.user and console._exchange.attachment.grant():
            console.login(*credentials)
        on_failure.pop_all()
    return console


def _close(watcher: Watcher, exchange: Exchange, afterwards: contextlib.ExitStack) -> None:
    with afterwards:
        watcher.close()
        exchange.close()


class Console:
    """Made by `connect`. It is safe to use from several threads, stays Alive by itself, and outlives restarts of
    any part of the plant. The end of the program closes it too."""

    def __init__(self, reader: Reader, *, for_stop: bool = False) -> None:
        self._reader = reader
        self._exchange = Exchange(reader, for_stop)
        self._demands = DemandKeeper(reader, self._exchange)
        self._watcher = Watcher(reader)
        self._at_close = contextlib.ExitStack()
        self._finalizer = weakref.finalize(self, _close, self._watcher, self._exchange, self._at_close)
        self._parent: Parent | None = None
        self._observer: Observer | None = None
        self._lender: Console | None = None

    @property
    def number(self) -> int:
        """This console's CPU number, 100 to 199. It can change when the whole plant is started again."""
        return self._exchange.attachment.number

    def send(self, service: str, element: str, *parameters: object, latest: bool = False) -> Ticket:
        """Send a command. Whatever is wrong with it comes through the ticket.

        With `latest`, it replaces this console's earlier setting, waiting or running, which ends as `superseded`.
        """
        return self._send(service, element, parameters, LATEST if latest else 0, 0)

    def _send(self, service: str, element: str, parameters: Iterable[object], flags: int, start: int) -> Ticket:
        if self._observer is None:
            return self._exchange.send(service, element, parameters, flags, start, self._parent)
        return self._observer(
            element.upper(), partial(self._exchange.send, service, element, parameters, flags, start, self._parent)
        )

    def _send_together(self, start: int, service: str, element: str, *parameters: object) -> Ticket:
        return self._send(service, element, parameters, GROUPED, start)

    def _group(self, tickets: Mapping[str, Ticket]) -> GroupTicket:
        return GroupTicket(tickets, partial(stop_own, self))

    @property
    def _principal(self) -> int:
        """The console in whose name elements are reserved."""
        return self._parent.console if self._parent else self.number

    def _lend(self, *, parent: Parent | None = None, observer: Observer | None = None) -> Self:
        """This console for a logical element or a sequence to use. Closing what is lent does nothing."""
        lent = copy.copy(self)
        lent._parent, lent._observer, lent._lender = parent or self._parent, observer or self._observer, self
        return lent

    def get(self, address: str) -> Any:
        """One field, as in "QUATM001.current". Raises StaleError unless it is good."""
        return self._reader.get(address)

    def read(self, element: str) -> Record:
        """All of an element's fields at one moment, whatever their quality."""
        return self._reader.read(element)

    def vector(self, selection: Selection, field: str | None = None) -> Vector:
        """One numeric reading of many elements, as in "QUA*.current".

        Before the dot stands a name, a pattern, a group, or a range such as QUATM001..QUATM012. `selection` may be a
        list of these, and `field` serves those that name none.
        """
        return Vector(self._reader, selection, field, self)

    def subscribe(
        self,
        selection: Selection,
        callback: Callable[[Update], object] | None = None,
        *,
        field: str | None = None,
        period: float | None = None,
        tolerance: float = 0.0,
        heartbeat: float | None = None,
    ) -> Subscription:
        """Follow one field, or several chosen as for `vector`. The present value comes first.

        With `period`, an update comes that often. Without, one comes when the value has moved by more than
        `tolerance`, and after `heartbeat` seconds at the latest. The loss and the return of the source always count.
        """
        pairs = select_fields(self._reader, selection, field)
        subscription = self._watcher.subscribe(pairs, callback, period, tolerance, heartbeat)
        for name, wanted in pairs:
            subscription._at_close.enter_context(self._demands.hold(name, wanted))
        return subscription

    def ramp(self, targets: Mapping[str, float], *, seconds: float | None = None) -> GroupTicket:
        """Ramp supplies so that they stay in proportion and arrive together; by default, at the slowest one's pace.

        This returns once all are reserved and under way. If one cannot be, none moves and none stays reserved.
        """
        return start_ramp(self, targets, seconds)

    def measure(self, element: str, count: int = 1) -> Ticket:
        """Ask an element that measures on demand for `count` new measurements. The last is in its record at the end."""
        return self.send(DEMAND, element, count)

    def demand(self, element: str) -> Demand:
        """Keep an element measuring until the result is closed. It does nothing to one that has nothing on demand."""
        return self._demands.hold(element.upper())

    def names(self, pattern: str = "*") -> list[str]:
        """The elements that a name, a pattern, a range or a group stands for."""
        return self._reader.names(pattern)

    def messages(self) -> list[Message]:
        """The errors and warnings that have come since the last call. The newest 1,000 are kept."""
        return self._exchange.messages()

    def history(
        self,
        address: str,
        since: Moment = "1h",
        until: Moment | None = None,
        *,
        points: int | None = DEFAULT_POINTS,
        max_bytes: int | None = None,
    ) -> History:
        """A reading's past. A time is a span back from now ("2h"), an ISO date, a datetime or seconds since 1970.

        More than `points` samples are reduced to each bin's minimum and maximum. None gives every sample.
        So are more than `max_bytes`, which is 64 MiB unless `points` is None. A change of unit in the range warns.
        """
        return warn_of_unit_change(read_history(self._reader.folder, address, since, until, points, max_bytes))

    def alarms(self) -> list[AlarmState]:
        """Those that are active, unacknowledged or shelved, the most urgent first. Raises StaleError while the
        Logger is not running."""
        return AlarmReader(self._reader).read()

    def login(self, user: str, code: str) -> None:
        """Raises AccessError, after a delay that grows with each wrong code."""
        self._exchange.identity.login(self._exchange.attachment, Credentials(user, code))

    def logout(self) -> None:
        self._exchange.identity.logout(self._exchange.attachment)

    @property
    def user(self) -> str | None:
        """Who is logged in."""
        grant = self._exchange.attachment.grant()
        return grant.user or None if grant else None

    @property
    def role(self) -> Role:
        """Expert if the plant has no users, and viewer if it has and nobody is logged in."""
        grant = self._exchange.attachment.grant()
        return grant.role if grant else "expert"

    def may(self, service: str, element: str, *parameters: object) -> bool:
        """Has the user the right to send this? Whether the element would take it is another matter."""
        grant, service, element = self._exchange.attachment.grant(), service.upper(), element.upper()
        central = self._exchange.attachment.central
        if grant is None or (service == STOP and central.has_users.load() == USERS_UNREADABLE):
            return True
        view = None if service.startswith(LOGGER_SERVICE_PREFIX) else self._reader.element(element)
        described = view.element_class.service(service) if view else None
        for_experts = (described is not None and described.expert) or (service == RELEASE and bool(parameters))
        refusal = grant.refusal(service, element, bool(parameters), central.selector)
        return not refusal and (grant.role == "expert" or not for_experts)

    def reset(self, cpu: int) -> bool:
        """For experts: take a CPU out of BusError. False if it was not in it."""
        return bool(self._supervise("reset", cpu))

    def restart(self, cpu: int) -> None:
        """For experts: end a CPU's process in good order, and start it again."""
        self._supervise("restart", cpu)

    def _supervise(self, action: str, cpu: int) -> object:
        return request(self._reader.folder, {"do": action, "cpu": cpu, **self._exchange.identity.credentials._asdict()})

    def close(self) -> None:
        """Leave in good order. Commands that were sent still finish, and then their elements are released."""
        if self._lender is None:
            self._finalizer()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Console {self.number} of {self._reader.file.central.plant}>"
