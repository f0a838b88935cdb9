"""Synchronous ramps. The console reserves and checks; the DEVILs run the ramp, and CARON halts all if one fails."""

import contextlib
import math
import time
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

from dante.client.commands.tickets import GroupTicket, Ticket
from dante.errors import Code, CommandError, Location, UnknownNameError
from dante.mailbox.messages import RELEASE, RESERVE, SYNCHRONOUS_RAMP

if TYPE_CHECKING:
    from dante.client.console import Console

# The time for the commands to reach their DEVILs before the common start.
_LEAD, _LEAD_PER_ELEMENT = 0.08, 0.001
# The slowest supply is left this much of its slew rate, to make up for a late step.
_MARGIN = 1.05
_SHORTEST = 0.1


class Reservation:
    """Elements reserved together. `release` gives back those that the console did not hold before."""

    def __init__(self, console: "Console", names: Iterable[str]) -> None:
        self._console = console
        self._new = [name for name in names if console.read(name).owner != console._principal]
        self._tickets = {name: console.send(RESERVE, name) for name in names}

    def wait(self) -> dict[str, CommandError]:
        """The elements that could not be reserved."""
        group = self._console._group(self._tickets)
        with contextlib.suppress(CommandError):
            group.wait()
        return group.errors

    def release(self) -> None:
        held = [name for name in self._new if not self._tickets[name].error]
        self._new = []
        with contextlib.suppress(CommandError):  # what cannot be reached has lost its reservation, or soon will
            self._console._group({name: self._console.send(RELEASE, name) for name in held}).wait()


def _refusal(code: Code, detail: str) -> CommandError:
    return CommandError(code, Location.CONSOLE_SEND, detail)


def obstacle(console: "Console", name: str, target: float) -> CommandError | None:
    """Why an element cannot be ramped to `target` with others, as far as its record shows."""
    try:
        record, view = console.read(name), console._reader.element(name)
    except UnknownNameError as error:
        return _refusal(Code.BAD_ELEMENT_NAME, str(error).partition(": ")[2])
    if view is None or record.quality != "good":
        return _refusal(
            Code.CPU_NOT_ALIVE if record.quality == "stale" else Code.DEVICE_ERROR, f"{name}: {record.quality_reason}."
        )
    service = view.element_class.service(SYNCHRONOUS_RAMP)
    if service is None or not {"setpoint", "slew", "state"} <= vars(record).keys():
        return _refusal(Code.SERVICE_NOT_FOUND, f"{name} is no magnet supply, so it cannot join a synchronous ramp.")
    low, high = service.limits(service.parameters[0], view.static)
    if not math.isfinite(target):
        return _refusal(Code.BAD_PARAMETER, f"{name}: {target} is not a finite number.")
    if (low is not None and target < low) or (high is not None and target > high):
        return _refusal(Code.OUT_OF_LIMITS, f"{name}: {target:g} is outside its limits, {low} to {high}.")
    return None


def least_seconds(console: "Console", targets: Mapping[str, float]) -> tuple[float, str]:
    """The time that the slowest supply needs, and its name."""
    records = {name: console.read(name) for name in targets}
    return max((abs(targets[name] - record.setpoint) / record.slew, name) for name, record in records.items())


def start_ramp(console: "Console", wanted: Mapping[str, float], seconds: float | None) -> GroupTicket:
    targets = {name.upper(): float(target) for name, target in wanted.items()}
    if len(targets) < len(wanted) or not (seconds is None or 0 < seconds < math.inf):
        raise ValueError("A ramp names each element once, and takes a time above zero.")
    errors = {name: error for name, target in targets.items() if (error := obstacle(console, name, target))}
    if errors or not targets:
        return _never_started(console, targets, errors)
    reservation = Reservation(console, targets)
    try:
        errors = reservation.wait() or _unready(console, targets, seconds)
    except BaseException:
        reservation.release()
        raise
    if errors:
        reservation.release()
        return _never_started(console, targets, errors)
    seconds = seconds or max(least_seconds(console, targets)[0] * _MARGIN, _SHORTEST)
    start = time.monotonic_ns() + int((_LEAD + _LEAD_PER_ELEMENT * len(targets)) * 1e9)
    tickets = {name: console._send_together(start, SYNCHRONOUS_RAMP, name, to, seconds) for name, to in targets.items()}
    ramp = console._group(tickets)
    if any(error.location == Location.CONSOLE_SEND for error in ramp.errors.values()):  # CARON never heard of it
        ramp.stop()
    return ramp


def _unready(console: "Console", targets: Mapping[str, float], seconds: float | None) -> dict[str, CommandError]:
    """Asked with the elements reserved, when this console's earlier commands have ended and nobody else's can start."""
    errors = {}
    for name, target in targets.items():
        if error := obstacle(console, name, target):
            errors[name] = error
        elif (record := console.read(name)).state != "on":
            errors[name] = _refusal(Code.COMMAND_REFUSED, f"{name}: its state is {record.state}; send POWR on first.")
        elif seconds and (least := least_seconds(console, {name: target})[0]) > seconds * (1 + 1e-9):
            detail = (
                f"{name} needs {least:.3g} s at its slew rate of {record.slew:g} A/s, and the ramp has {seconds:g} s."
            )
            errors[name] = _refusal(Code.OUT_OF_LIMITS, detail)
    return errors


def _never_started(console: "Console", names: Iterable[str], errors: Mapping[str, CommandError]) -> GroupTicket:
    others = _refusal(Code.STOPPED, "The ramp did not start, because of another element.")
    tickets: dict[str, Ticket] = {name: console._exchange.refused(errors.get(name, others)) for name in names}
    return console._group(tickets)
