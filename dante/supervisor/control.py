"""Starting, changing and stopping a plant from outside its supervisor."""

import contextlib
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

from dante.client.reading.alarms import AlarmReader
from dante.client.reading.plant_status import cpu_statuses, host_statuses
from dante.client.reading.reader import Reader
from dante.errors import DanteError, PlantError
from dante.logger.monitoring.plant import STORE_ALARM
from dante.mailbox.central import CpuState
from dante.mailbox.hosts import HostStatus, LinkState
from dante.mailbox.layouts import CARON, CONSOLE_SLOTS
from dante.plant.gateway_states import GATEWAYS, read_gateway_states
from dante.plant.hosts import host_of
from dante.plant.process_log import explain_os_error, log_file, open_log_file
from dante.plant.running import OtherVersionError, ask_supervisor, find_running, open_map, require_running
from dante.plant.supervisor_requests import CpuChanges, DownRequest, NotReadyRequest, ReloadRequest, ResetRequest
from dante.plant.supervisor_socket import NoAnswerError
from dante.supervisor.config.plant_config import PlantConfig, read_config
from dante.supervisor.crash_recovery import close_store
from dante.supervisor.instance_lock import remove_leftover_map
from dante.supervisor.processes.linked_hosts import LINK_TITLE
from dante.supervisor.processes.plant_processes import HELD_DOWN, MODEL_TITLE, process_title
from dante.system.processes import ForeignProcess, python_command, start_in_session
from dante.system.waiting import wait_until

_START_TIMEOUT = 120
_TIMEOUT = 30  # for a plant to stop, a host to join, or a reset to take effect
_STORE_TIMEOUT = 6
_DOWN_REQUEST_TIMEOUT = 2
_POLL_INTERVAL = 0.03
_FAILURES_BEFORE_GIVING_UP = 3


def launch(folder: Path, tied: bool = False, host: str = "") -> subprocess.Popen[bytes]:
    """Check the plant's files, and start a supervisor for `host`, or for the centre, in the background.

    A `tied` supervisor stops its plant when the calling thread ends. Raises PlantError if it cannot start.
    """
    config = read_config(folder, host)
    with contextlib.ExitStack() as stack:
        try:
            log = open_log_file(folder)
            stack.callback(os.close, log)
        except OSError as error:
            log = subprocess.DEVNULL
            print(
                f"Warning: What the plant's processes print is not kept. {explain_os_error(error)} "
                "Without --detach, it is shown on the terminal.",
                file=sys.stderr,
            )
        # The supervisor closes this pipe once it has started, or writes into it why it cannot.
        read_end, write_end = os.pipe()
        answer = stack.enter_context(open(read_end))
        with open(write_end, "w"):
            command = python_command("dante.supervisor", folder, write_end)
            process = start_in_session(command, folder, config, [write_end], signal.SIGTERM if tied else 0, log)
        refusal = answer.read()
    if refusal or not find_running(folder):
        process.wait()
        raise PlantError(refusal or f"The supervisor ended at once. {log_file(folder)} says why.")
    return process


def wait_until_alive(folder: Path, only: set[str] | None = None) -> None:
    """Wait until every process is Alive, or those whose titles are in `only`.

    Raises PlantError if a process does not come up. The rest of the plant is left running.
    """

    def not_ready() -> dict[str, int]:
        failures = ask_supervisor(folder, NotReadyRequest())
        return {title: count for title, count in failures.items() if only is None or title in only}

    deadline = time.monotonic() + _START_TIMEOUT
    waiting = at_first = not_ready()
    while waiting:
        is_hopeless = all(
            failures == HELD_DOWN or failures - at_first.get(title, 0) >= _FAILURES_BEFORE_GIVING_UP
            for title, failures in waiting.items()
        )
        if is_hopeless or time.monotonic() > deadline:
            details = {GATEWAYS[state.number].title: state.detail for state in read_gateway_states(folder)}
            raise PlantError(
                "".join(f"{title}: {details[title]}\n" for title in waiting if details.get(title))
                + f"{' and '.join(waiting)} did not come up; the rest of the plant runs. "
                f"The reason is in {log_file(folder)}, or in the terminal of `dante up`."
            )
        time.sleep(_POLL_INTERVAL)
        waiting = not_ready()


def _wait_for_links(folder: Path, is_wanted: Callable[[HostStatus], bool]) -> list[HostStatus]:
    """Wait until each wanted host is Linked or Refused, or its time is up. Return their statuses."""
    try:
        reader = Reader(folder)
    except PlantError:  # its map has been removed, which CARON has reported
        return []
    # A host that was killed counts as linked until the centre's ALIVE time-out has passed.
    began, timeout = time.monotonic(), min(reader.file.central.timeout + 2, _TIMEOUT)
    while True:
        hosts, waited = list(filter(is_wanted, host_statuses(reader))), time.monotonic() - began
        undecided = {host.link for host in hosts} - {LinkState.LINKED, LinkState.REFUSED}
        if not undecided or waited > (_TIMEOUT if LinkState.JOINING in undecided else timeout):
            return hosts
        time.sleep(_POLL_INTERVAL)


def wait_for_link(folder: Path) -> HostStatus | None:
    """Wait until this host is Linked or Refused, and return its status. None in a plant on one host."""
    return next(iter(_wait_for_links(folder, lambda host: host.here)), None)


def wait_for_hosts(folder: Path, names: set[str]) -> list[HostStatus]:
    """Wait until each of the named hosts is Linked or Refused, and return their statuses."""
    return _wait_for_links(folder, lambda host: host.host in names)


def linked_hosts(folder: Path) -> set[str]:
    """Return the names of the other hosts that are Linked."""
    with contextlib.suppress(PlantError):
        return {host.host for host in host_statuses(Reader(folder)) if host.link is LinkState.LINKED and not host.here}
    return set()


def store_problem(folder: Path) -> str:
    """Wait until a Logger that has just started has stored the actions so far. Return why it has not, or nothing."""
    if host_of(folder):
        return ""
    reader, deadline = Reader(folder), time.monotonic() + _STORE_TIMEOUT
    alarms, actions = AlarmReader(reader), reader.file.central.logs.action
    end, _ = actions.read()
    while actions.stored_up_to.load() < end:
        with contextlib.suppress(DanteError):
            for alarm in alarms.read():
                if alarm.name == STORE_ALARM.name and alarm.active:
                    return alarm.message
        if time.monotonic() > deadline:
            return "The store has not answered so far. `dante alarms` shows whether it fails."
        time.sleep(0.01)
    return ""


def check_for_reload(folder: Path) -> PlantConfig:
    """Check the files of a running plant. This is the first step of a reload, and changes nothing."""
    require_running(folder)
    try:
        open_map(folder).close()
    except OtherVersionError:  # its supervisor would not understand the configuration
        raise
    except PlantError:  # a reload needs no map
        pass
    try:
        return read_config(folder)
    except PlantError as error:
        raise PlantError(f"{error}\nThe running plant was not changed.") from None


def apply_reload(folder: Path, config: PlantConfig) -> CpuChanges:
    """Have the supervisor apply a configuration. This is the second step of a reload."""
    try:
        return ask_supervisor(folder, ReloadRequest(config))
    except NoAnswerError as error:
        raise PlantError(f"{error}\nIt may still apply the change. `dante log --kind action` shows that.") from None
    except PlantError as error:
        raise PlantError(f"{error}\nThe running plant was not changed.") from None


def wait_for_reload(folder: Path, changes: CpuChanges) -> None:
    """Wait until the processes that a reload has started are Alive. This is its last step."""
    titles = map(process_title, [CARON, *changes.restarted, *changes.added])
    try:
        wait_until_alive(folder, {LINK_TITLE, MODEL_TITLE, *titles})
    except PlantError as error:
        raise PlantError(f"{error}\nThe change has been applied.") from None


def reset(folder: Path, cpu: int, user: str = "", code: str = "") -> bool:
    """Take a CPU out of BusError, and wait for the result. Return False if it was not in it."""
    # Opened first: a reset at the centre does not repair this host's own map, and the error says what does.
    reader = Reader(folder) if host_of(folder) else None
    if not ask_supervisor(folder, ResetRequest(cpu, user, code)):
        return False
    if cpu in CONSOLE_SLOTS:
        _wait_until_console_is_reset(folder, cpu)
        return True
    if reader is None:
        wait_until_alive(folder, {process_title(cpu)} if cpu != CARON else None)
    _wait_until_alive_in_map(reader or Reader(folder), cpu)
    return True


def _wait_until_console_is_reset(folder: Path, console: int) -> None:
    central = open_map(folder).central
    status = central.status(console)
    wait_until(lambda: status.state is not CpuState.BUS_ERROR or not central.caron_is_running(), _TIMEOUT)
    if status.state is CpuState.BUS_ERROR:
        raise PlantError(f"Console {console} stays in BusError until CARON takes up the reset. See `dante status`.")


def _wait_until_alive_in_map(reader: Reader, cpu: int) -> None:
    """Wait until the map shows the CPU as Alive. It may run on another host, where this supervisor cannot see it."""

    def is_alive() -> bool:
        return any(status.cpu == cpu and status.state is CpuState.ALIVE for status in cpu_statuses(reader))

    if not wait_until(is_alive, _TIMEOUT):
        raise PlantError(f"CPU {cpu} was reset, but has not come up. The reason is in data/dante.log on its host.")


def take_down(folder: Path) -> bool:
    """Stop the plant, and wait until every process has ended. Return False if it was not running.

    Raises PlantError if it cannot be stopped.
    """
    running = find_running(folder)
    if running is not None:
        try:
            _end_supervisor(folder, running.pid)
        except PermissionError:
            raise PlantError("This plant is run by another user.") from None
        if (other := find_running(folder)) and other.pid == running.pid:
            raise PlantError(f"The plant still runs: its supervisor (process {running.pid}) cannot be ended from here.")
    remove_leftover_map(folder)
    if not find_running(folder) and (problem := close_store(folder)):  # a service manager may have started it again
        print(f"Warning: {problem}", file=sys.stderr)
    return running is not None


def _end_supervisor(folder: Path, pid: int) -> None:
    supervisor = ForeignProcess(pid)
    supervisor.send(signal.SIGCONT)
    with contextlib.suppress(DanteError):  # a request tells the log who it was, and a signal always arrives
        ask_supervisor(folder, DownRequest(), _DOWN_REQUEST_TIMEOUT)
    supervisor.send(signal.SIGTERM)
    if not wait_until(supervisor.has_ended, _TIMEOUT, interval=0.005):
        print(f"Warning: The supervisor has not ended in {_TIMEOUT} s, and is killed.", file=sys.stderr)
        supervisor.send(signal.SIGKILL)
        wait_until(supervisor.has_ended, _TIMEOUT)
