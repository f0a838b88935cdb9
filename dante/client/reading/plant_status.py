"""The status of a plant as its map shows it: its CPUs, hosts and gateways, its queues, and the parts of the map."""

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
    """The status of one CPU or gateway. The names of its fields are the keys of `dante status --json`."""

    cpu: int
    role: str  # console, CARON, Logger, DEVIL, or a gateway's protocol
    state: CpuState
    pid: int | None
    restarts: int = 0
    elements: int = 0
    in_progress: int = 0
    waiting: int = 0
    counter: int = 0  # the ALIVE counter: for CARON and a DEVIL, the turns of the main loop
    outbox_fill: float = 0.0  # how full the mailbox to CARON is, from 0 to 1
    inbox_fill: float = 0.0
    user: str | None = None
    host: str | None = None  # only in a plant on many hosts; `pid` is then a process of that host


def cpu_statuses(reader: Reader) -> list[CpuStatus]:
    """Return the status of CARON, the Logger, each DEVIL, and each console that is attached or in BusError."""
    windows, directory, file = reader.windows(), reader.directory(), reader.file
    central, counts = file.central, reader.element_counts()
    caron = _process_status(central, CARON, "CARON")
    state = CpuState.ALIVE if central.caron_is_running() and caron.pid else CpuState.DEAD
    if read_caron_fault(reader.folder):
        state = CpuState.BUS_ERROR
    rows = [caron._replace(state=state, counter=central.counter.load())]
    for cpu, window in sorted(windows.items()):
        status = central.status(cpu)
        devil = _process_status(central, cpu, "Logger" if cpu == LOGGER else "DEVIL")._replace(elements=counts[cpu])
        if cpu not in directory.places or status.edition.load() != directory.places[cpu].edition:
            devil = devil._replace(state=CpuState.NOT_INIT)
        elif devil.state is CpuState.ALIVE:
            # The state that CARON has written may be out of date, or CARON may be dead.
            if is_recent(window.beat, central.timeout) and window.incarnation.load() == status.incarnation.load():
                devil = devil._replace(in_progress=window.in_progress.load(), waiting=window.waiting.load())
            else:
                devil = devil._replace(state=CpuState.DEAD)
        rows.append(_with_traffic(devil, window))
    own_consoles = central.hosts.own_consoles()
    for cpu in CONSOLE_SLOTS:
        status = central.status(cpu)
        claimed = file.is_slot_claimed(cpu) if cpu in own_consoles else status.incarnation.load() != 0
        if claimed or status.state is CpuState.BUS_ERROR:
            slot, user = central.slot(cpu), central.grants.read(cpu, status.incarnation.load()).user
            console = CpuStatus(cpu, "console", status.state, slot.pid.load() if claimed else None, user=user or None)
            rows.append(_with_traffic(console, slot))
    hosts = {cpu: host.host for host in central.hosts.read() for cpu in (*host.devils, *host.consoles)}
    return [row._replace(host=hosts.get(row.cpu, CENTRE)) for row in rows] if hosts else rows


def host_statuses(reader: Reader) -> list[HostStatus]:
    """Return each host and its link, as this host sees them. The list is empty in a plant on one host."""
    central = reader.current_file().central
    hosts = central.hosts.read()
    if is_recent(central.hosts.beat, central.timeout):
        return hosts
    return [
        HostStatus(host.host, LinkState.DOWN, host.devils, host.consoles, "Its link process is not running.", here=True)
        if host.here
        else HostStatus(host.host, LinkState.UNKNOWN, host.devils, host.consoles)
        for host in hosts
    ]


def gateway_statuses(reader: Reader) -> list[tuple[CpuStatus, str]]:
    """Return the status of each gateway, with the text in which it describes its state."""
    host = CENTRE if reader.current_file().central.hosts.read() else None
    return [
        (CpuStatus(number, GATEWAYS[number].protocol, CpuState(state), pid, restarts, host=host), detail)
        for number, state, pid, restarts, detail in read_gateway_states(reader.folder)
    ]


def _process_status(central: Central, cpu: int, role: Literal["CARON", "Logger", "DEVIL"]) -> CpuStatus:
    status = central.status(cpu)
    return CpuStatus(cpu, role, status.state, status.pid.load() or None, max(status.starts.load() - 1, 0))


def _with_traffic(status: CpuStatus, mailboxes: Mailboxes) -> CpuStatus:
    outbox, inbox = mailboxes.fill_levels()
    return status._replace(counter=mailboxes.counter.load(), outbox_fill=outbox, inbox_fill=inbox)


def has_users(reader: Reader) -> bool:
    return bool(reader.current_file().central.has_users.load())


def queued_commands(reader: Reader, name: str) -> list[QueuedCommand]:
    """Return an element's running command and its first waiting ones, as they were at its DEVIL's last beat."""
    view = reader.element(name)
    listed = read_queue_list(view.devil.window) if view and view.devil.source.live() else []
    return [command for command in listed if command.element == name]


class MapRegion(NamedTuple):
    """One part of the map, with the CPU that it belongs to. Its offset and size are in bytes."""

    cpu: int
    name: str
    offset: int
    size: int


def map_regions(reader: Reader) -> list[MapRegion]:
    """Return the parts of the map, ordered by offset."""
    places = sorted(reader.directory().places.values(), key=lambda place: place.offset)
    own = [MapRegion(CARON, *region) for region in reader.file.central.regions()]
    return own + [MapRegion(place.cpu, "window", place.offset, place.size) for place in places]
