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
from dante.plant.running import NoAnswerError, OtherVersionError, find_running, open_map, request, require_running
from dante.supervisor.config.plant_config import PlantConfig, read_config
from dante.supervisor.crash_recovery import close_store
from dante.supervisor.instance_lock import remove_leftover_map
from dante.supervisor.processes.linked_hosts import LINK_TITLE
from dante.supervisor.processes.plant_processes import HELD_DOWN, MODEL_TITLE, process_title
from dante.system.processes import ForeignProcess, die_with_parent, json_input, python_command

_START_PATIENCE = 120
_DOWN_PATIENCE = 30
_FAILURES_BEFORE_GIVING_UP = 3
_STORE_TIMEOUT = 6
_NAMING_TIMEOUT = 2


def launch(folder: Path, tied: bool = False, host: str = "") -> subprocess.Popen[bytes]:
    """Start a supervisor in the background. A `tied` one goes down when this thread ends."""
    blueprint, path = read_config(folder, host), log_file(folder)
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
        hear, tell = os.pipe()
        answer = stack.enter_context(open(hear))
        with open(tell, "w"):
            process = subprocess.Popen(
                python_command("dante.supervisor", folder, tell),
                stdin=stack.enter_context(json_input(blueprint)),
                stdout=log,
                stderr=log,
                cwd=folder,
                pass_fds=[tell],
                start_new_session=True,
                preexec_fn=die_with_parent(signal.SIGTERM) if tied else None,
            )
        refusal = answer.read()
    if refusal or not find_running(folder):
        process.wait()
        raise PlantError(refusal or f"The supervisor ended at once. {path} says why.")
    return process


def wait_until_alive(folder: Path, only: set[str] | None = None) -> None:
    """Raises PlantError if a process does not come up. The rest of the plant is left running."""
    deadline, at_first = time.monotonic() + _START_PATIENCE, None
    while waiting := {
        name: n for name, n in request(folder, {"do": "not_ready"}).items() if only is None or name in only
    }:
        at_first = at_first or waiting
        hopeless = all(
            n == HELD_DOWN or n - at_first.get(name, 0) >= _FAILURES_BEFORE_GIVING_UP for name, n in waiting.items()
        )
        if hopeless or time.monotonic() > deadline:
            told = {GATEWAYS[each.number].title: each.detail for each in read_gateway_states(folder)}
            raise PlantError(
                "".join(f"{name}: {told[name]}\n" for name in waiting if told.get(name))
                + f"{' and '.join(waiting)} did not come up; the rest of the plant runs. "
                f"The reason is in {log_file(folder)}, or in the terminal of `dante up`."
            )
        time.sleep(0.03)


def _wait_for_links(folder: Path, concerns: Callable[[HostStatus], bool]) -> list[HostStatus]:
    """Those hosts, once each is Linked or Refused or has had its time."""
    try:
        reader = Reader(folder)
    except PlantError:  # its map has been removed, which CARON has told
        return []
    # A host that was killed is still in until the centre has missed it.
    began, patience = time.monotonic(), min(reader.file.central.timeout + 2, _DOWN_PATIENCE)
    while True:
        hosts, waited = list(filter(concerns, host_statuses(reader))), time.monotonic() - began
        open_ = {each.link for each in hosts} - {LinkState.LINKED, LinkState.REFUSED}
        if not open_ or waited > (_DOWN_PATIENCE if LinkState.JOINING in open_ else patience):
            return hosts
        time.sleep(0.03)


def wait_for_link(folder: Path) -> HostStatus | None:
    """This host. None in a plant on one host."""
    return next(iter(_wait_for_links(folder, lambda each: each.here)), None)


def linked_hosts(folder: Path) -> set[str]:
    """The other hosts that are in."""
    with contextlib.suppress(PlantError):
        return {each.host for each in host_statuses(Reader(folder)) if each.link is LinkState.LINKED and not each.here}
    return set()


def wait_for_hosts(folder: Path, names: set[str]) -> list[HostStatus]:
    return _wait_for_links(folder, lambda each: each.host in names)


def store_problem(folder: Path) -> str:
    """Why a Logger that has just started stores nothing. Nothing once it has stored the action that started it."""
    if host_of(folder):
        return ""
    reader, deadline = Reader(folder), time.monotonic() + _STORE_TIMEOUT
    alarms, actions = AlarmReader(reader), reader.file.central.logs.action
    end, _ = actions.read()
    while actions.stored_up_to.load() < end:
        with contextlib.suppress(DanteError):
            if alarm := next((each for each in alarms.read() if each.name == STORE_ALARM.name and each.active), None):
                return alarm.message
        if time.monotonic() > deadline:
            return "The store has not answered so far. `dante alarms` shows whether it fails."
        time.sleep(0.01)
    return ""


def reload(folder: Path) -> dict[str, list[int]]:
    """Apply the plant's files, and return the CPUs that were restarted, added and removed."""
    changes = apply_config(folder, check_for_reload(folder))
    wait_for_changes(folder, changes)
    return changes


def check_for_reload(folder: Path) -> PlantConfig:
    """The first step of a reload, which changes nothing."""
    require_running(folder)
    try:
        open_map(folder).close()
    except OtherVersionError:  # its supervisor would not understand the blueprint
        raise
    except PlantError:  # a reload needs no map
        pass
    try:
        return read_config(folder)
    except PlantError as error:
        raise PlantError(f"{error}\nThe running plant was not changed.") from None


def apply_config(folder: Path, blueprint: PlantConfig) -> dict[str, list[int]]:
    try:
        changes: dict[str, list[int]] = request(folder, {"do": "reload", "blueprint": blueprint})
    except NoAnswerError as error:
        raise PlantError(f"{error}\nIt may still apply the change. `dante log --kind action` shows that.") from None
    except PlantError as error:
        raise PlantError(f"{error}\nThe running plant was not changed.") from None
    return changes


def wait_for_changes(folder: Path, changes: dict[str, list[int]]) -> None:
    try:
        wait_until_alive(
            folder, {"CARON", LINK_TITLE, MODEL_TITLE, *map(process_title, changes["restarted"] + changes["added"])}
        )
    except PlantError as error:
        raise PlantError(f"{error}\nThe change has been applied.") from None


def reset(folder: Path, cpu: int, user: str = "", code: str = "") -> bool:
    """False if the CPU was not in BusError."""
    # Opened first: a reset at the centre does not mend this host's own map, and the error says what does.
    reader = Reader(folder) if host_of(folder) else None
    if not request(folder, {"do": "reset", "cpu": cpu, "user": user, "code": code}):
        return False
    if cpu in CONSOLE_SLOTS:
        _wait_until_cleared(folder, cpu)
        return True
    if reader is None:
        wait_until_alive(folder, {process_title(cpu)} if cpu != CARON else None)
    _wait_until_seen_alive(reader or Reader(folder), cpu)
    return True


def _wait_until_cleared(folder: Path, console: int) -> None:
    central, deadline = open_map(folder).central, time.monotonic() + _DOWN_PATIENCE
    while central.status(console).state is CpuState.BUS_ERROR:
        if not central.caron_is_running() or time.monotonic() > deadline:
            raise PlantError(f"Console {console} stays in BusError until CARON takes up the reset. See `dante status`.")
        time.sleep(0.02)


def _wait_until_seen_alive(reader: Reader, cpu: int) -> None:
    """The CPU may run on another host, so that this host's supervisor does not know it."""
    deadline = time.monotonic() + _DOWN_PATIENCE
    while not any(each.cpu == cpu and each.state is CpuState.ALIVE for each in cpu_statuses(reader)):
        if time.monotonic() > deadline:
            raise PlantError(f"CPU {cpu} was reset, but has not come up. The reason is in data/dante.log on its host.")
        time.sleep(0.03)


def take_down(folder: Path) -> bool:
    """Stop the plant, and return when every process has ended. False if it was not running. Raises PlantError."""
    running = find_running(folder)
    if running is not None:
        try:
            _end_supervisor(folder, running.pid)
        except PermissionError:
            raise PlantError("This plant is run by another user.") from None
        if (other := find_running(folder)) and other.pid == running.pid:
            raise PlantError(f"The plant still runs: its supervisor (process {running.pid}) cannot be ended from here.")
    remove_leftover_map(folder)
    if not find_running(folder) and (trouble := close_store(folder)):  # a service manager may have started it again
        print(f"Warning: {trouble}", file=sys.stderr)
    return running is not None


def _end_supervisor(folder: Path, pid: int) -> None:
    supervisor = ForeignProcess(pid)
    supervisor.send(signal.SIGCONT)
    with contextlib.suppress(DanteError):  # a request tells the log who it was, and a signal always arrives
        request(folder, {"do": "down"}, _NAMING_TIMEOUT)
    supervisor.send(signal.SIGTERM)
    if not supervisor.wait(_DOWN_PATIENCE):
        print(f"Warning: The supervisor has not ended in {_DOWN_PATIENCE} s, and is killed.", file=sys.stderr)
        supervisor.send(signal.SIGKILL)
        supervisor.wait(_DOWN_PATIENCE)
