"""The plant as a whole, as the map shows it: the state of each CPU, its queues and the map's parts."""

from typing import Literal, NamedTuple

from dante.client.reading.reader import Reader
from dante.mailbox.central import Central, CpuState, is_recent
from dante.mailbox.hosts import CENTRE, HostStatus, LinkState
from dante.mailbox.layouts import CARON, CONSOLE_SLOTS, LOGGER
from dante.mailbox.queue_list import QueuedCommand, read_queue_list
from dante.mailbox.window import Mailboxes
from dante.plant.gateway_states import GATEWAYS, read_gateway_states
from dante.plant.running import read_caron_fault


class CpuStatus(NamedTuple):
    cpu: int
    role: str  # console, CARON, Logger, DEVIL, or a gateway's protocol
    state: CpuState
    pid: int | None
    restarts: int = 0
    elements: int = 0
    in_progress: int = 0
    waiting: int = 0
    counter: int = 0  # the ALIVE counter: CARON's and a DEVIL's count their main loop's turns
    outbox_fill: float = 0.0  # the mailbox to CARON, from 0 to 1
    inbox_fill: float = 0.0
    user: str | None = None
    host: str | None = None  # in a plant on many hosts; `pid` is a process of that host


def cpu_statuses(reader: Reader) -> list[CpuStatus]:
    """CARON, the Logger, the DEVILs, and the consoles that are attached or in BusError."""
    windows, directory, file = reader.windows(), reader.directory(), reader.file
    central, counts = file.central, reader.element_counts()
    caron = _supervised(central, CARON, "CARON")
    own = CpuState.ALIVE if central.caron_is_running() and caron.pid else CpuState.DEAD
    found = [
        caron._replace(
            state=CpuState.BUS_ERROR if read_caron_fault(reader.folder) else own, counter=central.counter.load()
        )
    ]
    for cpu, window in sorted(windows.items()):
        status = central.status(cpu)
        devil = _supervised(central, cpu, "Logger" if cpu == LOGGER else "DEVIL")._replace(elements=counts[cpu])
        if cpu not in directory.places or status.edition.load() != directory.places[cpu].edition:
            devil = devil._replace(state=CpuState.NOT_INIT)
        elif devil.state is CpuState.ALIVE:
            # CARON's word may be a moment old, or CARON dead.
            if is_recent(window.beat, central.timeout) and window.incarnation.load() == status.incarnation.load():
                devil = devil._replace(in_progress=window.in_progress.load(), waiting=window.waiting.load())
            else:
                devil = devil._replace(state=CpuState.DEAD)
        found.append(_with_traffic(devil, window))
    own_consoles = central.hosts.own_consoles()
    for cpu in CONSOLE_SLOTS:
        status = central.status(cpu)
        claimed = file.is_slot_claimed(cpu) if cpu in own_consoles else status.incarnation.load() != 0
        if claimed or status.state is CpuState.BUS_ERROR:
            slot, user = central.slot(cpu), central.grants.read(cpu, status.incarnation.load()).user
            console = CpuStatus(cpu, "console", status.state, slot.pid.load() if claimed else None, user=user or None)
            found.append(_with_traffic(console, slot))
    hosts = {cpu: each.host for each in central.hosts.read() for cpu in (*each.devils, *each.consoles)}
    return [each._replace(host=hosts.get(each.cpu, CENTRE)) for each in found] if hosts else found


def host_statuses(reader: Reader) -> list[HostStatus]:
    """Each host and its link, as this host sees them. None in a plant on one host."""
    central = reader.current_file().central
    hosts = central.hosts.read()
    if is_recent(central.hosts.beat, central.timeout):
        return hosts
    return [
        HostStatus(each.host, LinkState.DOWN, each.devils, each.consoles, "Its link process is not running.", here=True)
        if each.here
        else HostStatus(each.host, LinkState.UNKNOWN, each.devils, each.consoles)
        for each in hosts
    ]


def gateway_statuses(reader: Reader) -> list[tuple[CpuStatus, str]]:
    """Each gateway, with what it says of itself."""
    host = CENTRE if reader.current_file().central.hosts.read() else None
    return [
        (CpuStatus(number, GATEWAYS[number].protocol, CpuState(state), pid, restarts, host=host), detail)
        for number, state, pid, restarts, detail in read_gateway_states(reader.folder)
    ]


def _supervised(central: Central, cpu: int, role: Literal["CARON", "Logger", "DEVIL"]) -> CpuStatus:
    status = central.status(cpu)
    return CpuStatus(cpu, role, status.state, status.pid.load() or None, max(status.starts.load() - 1, 0))


def _with_traffic(status: CpuStatus, mailboxes: Mailboxes) -> CpuStatus:
    outbox, inbox = mailboxes.fill_levels()
    return status._replace(counter=mailboxes.counter.load(), outbox_fill=outbox, inbox_fill=inbox)


def has_users(reader: Reader) -> bool:
    return bool(reader.current_file().central.has_users.load())


def queued_commands(reader: Reader, name: str) -> list[QueuedCommand]:
    """An element's running command and its first waiting ones, as they were at its DEVIL's last beat."""
    view = reader.element(name)
    listed = read_queue_list(view.devil.window) if view and view.devil.source.live() else []
    return [command for command in listed if command.element == name]


class MapRegion(NamedTuple):
    cpu: int
    name: str
    offset: int
    size: int


def map_regions(reader: Reader) -> list[MapRegion]:
    """The parts of the map, in its order."""
    places = sorted(reader.directory().places.values(), key=lambda place: place.offset)
    own = [MapRegion(CARON, *region) for region in reader.file.central.regions()]
    return own + [MapRegion(place.cpu, "window", place.offset, place.size) for place in places]
