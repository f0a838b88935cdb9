"""Starting, changing and stopping a plant from outside its supervisor."""

import contextlib
import os
import select
import signal
import subprocess
import time
from collections.abc import Callable
from pathlib import Path

from dante.client.reader import Reader
from dante.client.survey import cpu_statuses, host_statuses
from dante.errors import PlantError
from dante.mailbox.central import State
from dante.mailbox.hosts import HostStatus, LinkState
from dante.mailbox.layouts import CARON, CONSOLE_SLOTS
from dante.plant.gateways import GATEWAYS, gateway_states
from dante.plant.hosts import host_of
from dante.plant.running import locate, open_map, request, require_running
from dante.supervisor.blueprint import read_blueprint
from dante.supervisor.children import as_input, dying_with_parent, python_command
from dante.supervisor.crew import HELD_DOWN, title
from dante.supervisor.linked import LINK_TITLE
from dante.supervisor.site import remove_leftover_map

_START_PATIENCE = 120
_DOWN_PATIENCE = 30
_FAILURES_BEFORE_GIVING_UP = 3
_LOG_BYTES = 10 * 1024 * 1024


def log_file(folder: Path) -> Path:
    return folder / "data" / "dante.log"


def launch(folder: Path, tied: bool = False, host: str = "") -> subprocess.Popen[bytes]:
    """Start a supervisor in the background. A `tied` one goes down when this thread ends."""
    blueprint, path = read_blueprint(folder, host), log_file(folder)
    with contextlib.ExitStack() as stack:
        try:
            path.parent.mkdir(exist_ok=True)
            if path.exists() and path.stat().st_size > _LOG_BYTES and not locate(folder):
                path.replace(path.with_suffix(".log.1"))
            log = stack.enter_context(path.open("ab"))
        except OSError as error:
            raise PlantError(f"{path} cannot be written: {error.strerror}.") from None
        hear, tell = os.pipe()
        answer = stack.enter_context(open(hear))
        with open(tell, "w"):
            process = subprocess.Popen(
                python_command("dante.supervisor", folder, tell),
                stdin=stack.enter_context(as_input(blueprint)),
                stdout=log,
                stderr=log,
                cwd=folder,
                pass_fds=[tell],
                start_new_session=True,
                preexec_fn=dying_with_parent(signal.SIGTERM) if tied else None,
            )
        refusal = answer.read()
    if refusal or not locate(folder):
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
            told = {GATEWAYS[each.number].title: each.detail for each in gateway_states(folder)}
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


def reload(folder: Path) -> dict[str, list[int]]:
    """The CPUs that were restarted, added and removed."""
    require_running(folder)
    try:
        changes: dict[str, list[int]] = request(folder, {"do": "reload", "blueprint": read_blueprint(folder)})
    except PlantError as error:
        raise PlantError(f"{error}\nThe running plant was not changed.") from None
    wait_until_alive(folder, {"CARON", LINK_TITLE, *map(title, changes["restarted"] + changes["added"])})
    return changes


def reset(folder: Path, cpu: int, user: str = "", code: str = "") -> bool:
    """False if the CPU was not in BusError."""
    # Opened first: a reset at the centre does not mend this host's own map, and the error says what does.
    reader = Reader(folder) if host_of(folder) else None
    if not request(folder, {"do": "reset", "cpu": cpu, "user": user, "code": code}):
        return False
    if cpu in CONSOLE_SLOTS:
        central = open_map(folder).central
        while central.status(cpu).state is State.BUS_ERROR and central.caron_is_running():
            time.sleep(0.02)
    elif reader is not None:
        _wait_until_seen_alive(reader, cpu)
    else:
        wait_until_alive(folder, {title(cpu)} if cpu != CARON else None)
    return True


def _wait_until_seen_alive(reader: Reader, cpu: int) -> None:
    """From another host than the centre, whose own supervisor may not know the CPU."""
    deadline = time.monotonic() + _DOWN_PATIENCE
    while not any(each.cpu == cpu and each.state is State.ALIVE for each in cpu_statuses(reader)):
        if time.monotonic() > deadline:
            raise PlantError(f"CPU {cpu} was reset, but has not come up. The reason is in data/dante.log on its host.")
        time.sleep(0.03)


def take_down(folder: Path) -> bool:
    """Returns when every process has ended. False if the plant was not running."""
    running = locate(folder)
    if running is not None:
        try:
            _end_process(running.pid)
        except ProcessLookupError:
            pass
        except PermissionError:
            raise PlantError("This plant is run by another user.") from None
    remove_leftover_map(folder)
    return running is not None


def _end_process(pid: int) -> None:
    handle = os.pidfd_open(pid)
    try:
        for numbers in ((signal.SIGTERM, signal.SIGCONT), (signal.SIGKILL,)):
            for number in numbers:
                signal.pidfd_send_signal(handle, number)
            ended = select.poll()
            ended.register(handle)
            if ended.poll(_DOWN_PATIENCE * 1000):
                return
    finally:
        os.close(handle)
