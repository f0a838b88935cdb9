"""The plant as a whole, as the map shows it: the state of each CPU, and the log areas."""

from typing import Literal, NamedTuple

from dante.client.reader import Reader
from dante.mailbox.central import Central, State, is_recent
from dante.mailbox.layouts import CARON, CONSOLES
from dante.mailbox.messages import parse_notice, printable
from dante.plant.running import caron_fault


class CpuStatus(NamedTuple):
    cpu: int
    role: Literal["console", "CARON", "DEVIL"]
    state: State
    pid: int | None
    restarts: int = 0
    elements: int = 0
    in_progress: int = 0
    waiting: int = 0


def cpu_statuses(reader: Reader) -> list[CpuStatus]:
    """CARON, the DEVILs, and the consoles that are attached or in BusError."""
    windows, file = reader.windows(), reader.file
    central, devil_of = file.central, list(reader.directory().elements.values())
    running = central.caron_is_running()

    def supervised(cpu: int) -> tuple[int | None, int]:
        status = central.status(cpu)
        return status.pid.load() or None, max(status.starts.load() - 1, 0)

    own = State.ALIVE if running and supervised(CARON)[0] else State.DEAD
    found = [CpuStatus(CARON, "CARON", State.BUS_ERROR if caron_fault(reader.folder) else own, *supervised(CARON))]
    for cpu, window in sorted(windows.items()):
        status = central.status(cpu)
        state = status.state if status.edition.load() == reader.directory().places[cpu].edition else State.NOT_INIT
        # CARON's word may be a moment old, or CARON dead.
        gone = not is_recent(window.beat, central.timeout) or window.incarnation.load() != status.incarnation.load()
        if state is State.ALIVE and gone:
            state = State.DEAD
        queued = (window.in_progress.load(), window.waiting.load()) if state is State.ALIVE else (0, 0)
        found.append(CpuStatus(cpu, "DEVIL", state, *supervised(cpu), devil_of.count(cpu), *queued))
    for cpu in CONSOLES:
        state, claimed = central.status(cpu).state, file.is_slot_claimed(cpu)
        if claimed or state is State.BUS_ERROR:
            found.append(CpuStatus(cpu, "console", state, central.slot(cpu).pid.load() if claimed else None))
    return found


class LogLine(NamedTuple):
    time: float
    kind: Literal["command", "error", "warning"]
    text: str
    code: str | None = None  # an error's or a warning's
    outcome: str | None = None  # a command's: done, or an error's code; None while it is under way
    duration: float | None = None


def read_logs(central: Central) -> tuple[list[LogLine], int]:
    """What the three log areas hold, oldest first, and how many entries have given way to newer ones."""
    logs = central.logs
    commands, errors, warnings = (area.read()[1] for area in (logs.command, logs.error, logs.warning))
    endings = {entry.ends: entry for entry in commands if entry.ends}
    lines = []
    for entry in commands:
        if not entry.ends:
            line = LogLine(entry.time_ns / 1e9, "command", printable(entry.text.decode(errors="replace")))
            if end := endings.get(entry.number):
                line = line._replace(outcome=end.text.decode() or "done", duration=(end.time_ns - entry.time_ns) / 1e9)
            lines.append(line)
    lines += [LogLine(each.time_ns / 1e9, "error", each.text.decode(), parse_notice(each.text).code) for each in errors]
    lines += [LogLine(one.time_ns / 1e9, "warning", one.text.decode(), parse_notice(one.text).code) for one in warnings]
    overwritten = sum(entries[0].number - 1 for entries in (commands, errors, warnings) if entries)
    return sorted(lines, key=lambda line: line.time), overwritten
