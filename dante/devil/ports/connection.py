"""A connection that elements share: when it counts as lost, who is to blame for a silence, and when to try again.

Only the connection's worker comes here, so its elements take turns by themselves.
"""

from collections.abc import Callable
from typing import TypeVar

from dante.devil.clock import Clock
from dante.errors import Code, DeviceError

T = TypeVar("T")

_FIRST_DELAY = 0.5
_LONGEST_DELAY = 5.0
# Each try of a silent device holds up the healthy ones on its connection for a time-out.
_LONGEST_DELAY_AMONG_OTHERS = 30.0


class OutageError(DeviceError):
    """`source` is what cannot be reached. Elements that fail for one source raise one error between them."""

    def __init__(self, source: str, cause: str) -> None:
        super().__init__(f"{source}: {cause}", code=Code.CONNECTION_LOST)
        self.source = source


class _BackOff:
    def __init__(self, longest: float) -> None:
        self._longest = longest
        self.cause = ""
        self.delay = 0.0
        self.until = 0.0

    def fail(self, cause: str, now: float) -> None:
        self.cause, self.delay = cause, min(2 * self.delay or _FIRST_DELAY, self._longest)
        self.until = now + self.delay

    def clear(self) -> None:
        self.cause, self.delay, self.until = "", 0.0, 0.0


class SharedConnection:
    """A *device* is what answers: a Modbus unit, or an element on a line. An exchange raises OSError if it fails."""

    def __init__(self, name: str, clock: Clock) -> None:
        self.name = name
        self._clock = clock
        self._lost = _BackOff(_LONGEST_DELAY)
        self._devices: dict[str, _BackOff] = {}
        # The last harmless question that each device answered, the newest last.
        self._answered: dict[str, Callable[[], object]] = {}
        self._tried: set[str] = set()

    def add_device(self, device: str) -> None:
        self._devices.setdefault(device, _BackOff(_LONGEST_DELAY_AMONG_OTHERS))

    def attempt(self, device: str, exchange: Callable[[], T], routine: bool, repeatable: bool = False) -> T:
        """The control routine keeps to the back-off. A service always tries: it may be halting the hardware.

        An exchange that gets no reply returns None, and proves nothing about the device.
        """
        if routine:
            self._keep_back(device)
        try:
            reply = exchange()
        except OSError as error:
            raise self._blame(device, error, routine) from None
        if reply is not None:
            self._is_back()
            self._devices[device].clear()
            if routine and repeatable:
                self._answered.pop(device, None)
                self._answered[device] = exchange
        return reply

    def _is_back(self) -> None:
        self._lost.clear()
        self._tried.clear()

    def _keep_back(self, device: str) -> None:
        lost, silent, now = self._lost, self._devices[device], self._clock.monotonic()
        # One that has had its try lets the others go first, or a dead device could hide a sound connection for good.
        if now < lost.until + (lost.delay if device in self._tried else 0):
            raise OutageError(self.name, lost.cause)
        if now < silent.until:
            raise OutageError(self.name, lost.cause) if lost.cause else OutageError(device, silent.cause)

    def _blame(self, device: str, error: OSError, routine: bool) -> DeviceError:
        cause = error.strerror or str(error)
        if isinstance(error, TimeoutError):
            witness = self._witness(device, routine)
            if witness == device:
                return DeviceError(f"{self.name}: {cause}")
            if witness:
                self._answered.pop(device, None)
                self._devices[device].fail(f"{cause}, though others on {self.name} answer", self._clock.monotonic())
                return OutageError(device, self._devices[device].cause)
            self._tried.add(device)
            if len(self._tried) == len(self._devices):
                self._tried.clear()
        self._lost.fail(cause, self._clock.monotonic())
        return OutageError(self.name, cause)

    def _witness(self, device: str, routine: bool) -> str:
        """After a silence, a device that still answers. For a service that may be the same one."""
        others = (each for each in reversed(self._answered) if each != device)
        witness = device if not routine and device in self._answered else next(others, "")
        if not witness or self._lost.cause:
            return ""
        try:
            self._answered[witness]()
        except OSError:
            return ""
        except DeviceError:  # a refusal is an answer too
            pass
        return witness
