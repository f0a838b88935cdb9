"""Any element as a bluesky device. This module is public, and needs no bluesky itself: it only meets its protocols."""

import contextlib
import threading
import time
from collections.abc import Callable
from typing import Any

from dante.client import Console, Ticket
from dante.client.stopping import stop_own
from dante.errors import CommandError, DanteError, StaleError
from dante.mailbox.descriptions import ElementClass, Field
from dante.mailbox.messages import RELEASE

__all__ = ["Device"]

_DTYPES = {"float": "number", "int": "integer", "bool": "boolean", "str": "string", "enum": "string"}


class Status:
    """Ends when `work` has, which runs on a thread of its own."""

    def __init__(self, work: Callable[[], object]) -> None:
        self._ended = threading.Event()
        self._error: BaseException | None = None
        self._callbacks: list[Callable[[Status], object]] = []
        self._lock = threading.Lock()
        threading.Thread(target=self._run, args=(work,), name="dante status", daemon=True).start()

    def _run(self, work: Callable[[], object]) -> None:
        try:
            work()
        except Exception as error:
            self._error = error
        with self._lock:
            self._ended.set()
        for callback in self._callbacks:
            callback(self)

    @property
    def done(self) -> bool:
        return self._ended.is_set()

    @property
    def success(self) -> bool:
        return self.done and self._error is None

    def add_callback(self, callback: Callable[["Status"], object]) -> None:
        with self._lock:
            if not self.done:
                self._callbacks.append(callback)
                return
        callback(self)

    def exception(self, timeout: float | None = 0.0) -> BaseException | None:
        if not self._ended.wait(timeout):
            raise TimeoutError("The command has not ended.")
        return self._error


class Device:
    """`Device(console, "CHHTM001")`. Its data keys are the device's name, an underscore and each reading.

    `set` sends SETT, and ends `settle` seconds after that has. `trigger` ends at the element's next reading.
    """

    parent = None

    def __init__(self, console: Console, element: str, *, name: str | None = None, settle: float = 0.0) -> None:
        self._console = console
        self._element = console.read(element).name
        self._settle = settle
        self._tickets: list[Ticket] = []
        self._must_release = False
        self.name = name or self._element.replace("*", "_")

    def _described(self) -> ElementClass:
        view = self._console._reader.element(self._element)
        if view is None:
            raise StaleError(f"The DEVIL of {self._element} has not started.")
        return view.element_class

    def _good_record(self) -> dict[str, Any]:
        record = self._console.read(self._element)
        if record.quality != "good":
            raise StaleError(f"{self._element} is {record.quality}: {record.quality_reason}.")
        return vars(record)

    def _key(self, field: Field) -> str:
        return f"{self.name}_{field.name}"

    def read(self) -> dict[str, dict[str, Any]]:
        """Raises StaleError unless the record is good, so that no run stores a dead value."""
        record, readings = self._good_record(), self._described().readings
        return {self._key(each): {"value": record[each.name], "timestamp": record["time"]} for each in readings}

    def describe(self) -> dict[str, dict[str, Any]]:
        record = self._good_record()
        return {
            self._key(field): {
                "source": f"dante:{self._element}.{field.name}",
                "dtype": "array" if field.is_array else _DTYPES[field.type],
                "shape": [len(record[field.name])] if field.is_array else [],
                **({"units": field.unit} if field.unit else {}),
            }
            for field in self._described().readings
        }

    def _setpoint_and_readback(self) -> tuple[Field, Field]:
        described = self._described()
        setter = described.service("SETT")
        setpoint = next((field for field in described.readings if setter and field.name == setter.sets), None)
        if setpoint is None:
            raise DanteError(f"{self._element} has no SETT that sets a reading, so it has no position.")
        others = (field for field in described.readings if field is not setpoint and not field.length)
        return setpoint, next(
            (each for each in others if (each.type, each.unit) == (setpoint.type, setpoint.unit)), setpoint
        )

    @property
    def hints(self) -> dict[str, list[str]]:
        """What plots and tables show: the readback of something that moves, else the plain numbers."""
        try:
            shown = [self._setpoint_and_readback()[1]]
        except DanteError:
            shown = [each for each in self._described().readings if each.type == "float" and not each.length]
        return {"fields": [self._key(each) for each in shown]}

    def locate(self) -> dict[str, Any]:
        record, (setpoint, readback) = self._good_record(), self._setpoint_and_readback()
        return {"setpoint": record[setpoint.name], "readback": record[readback.name]}

    def set(self, value: object) -> Status:
        self._must_release |= self._console.read(self._element).owner != self._console.number
        ticket = self._console.send("SETT", self._element, value)
        self._tickets = [*(each for each in self._tickets if not each.done), ticket]

        def finish() -> None:
            ticket.wait()
            time.sleep(self._settle)

        return Status(finish)

    def trigger(self) -> Status:
        since = self._console.read(self._element).time

        def next_reading() -> None:
            with self._console.subscribe(f"{self._element}.time") as readings:
                next(update for update in readings if update.value != since)

        return Status(next_reading)

    def stop(self, success: bool = True) -> None:
        """bluesky calls this after every plan. It halts this device's own command, if one runs, and lets go."""
        with contextlib.suppress(CommandError):
            if stop := stop_own(self._console, self._element, self._tickets):
                stop.wait()
        must_release, self._must_release = self._must_release, False
        if must_release and self._console.read(self._element).owner == self._console.number:
            with contextlib.suppress(CommandError):
                self._console.send(RELEASE, self._element).wait()

    def __repr__(self) -> str:
        return f"Device({self._element!r})"
