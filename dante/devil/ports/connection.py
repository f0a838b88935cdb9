"""A connection that elements share: when it counts as lost, which device has failed, and when to try again.

Only the connection's worker runs this code, so it needs no lock.
"""

from collections.abc import Callable
from typing import TypeVar

from dante.devil.clock import Clock
from dante.errors import Code, DeviceError
from dante.system.backoff import Backoff

T = TypeVar("T")

# The back-off in seconds. One silent device gets a longer one, as each try holds up the others for a time-out.
_FIRST_DELAY, _MAX_CONNECTION_DELAY, _MAX_DEVICE_DELAY = 0.5, 5.0, 30.0


class OutageError(DeviceError):
    """A connection or a device cannot be reached.

    `source` names it. The consoles get one error for all the elements that fail with the same source.
    """

    def __init__(self, source: str, cause: str) -> None:
        super().__init__(f"{source}: {cause}", code=Code.CONNECTION_LOST)
        self.source = source


class _ConnectionLoss(Backoff):
    """The back-off of a connection or a device, with the cause of its last failure. The cause is "" while it works."""

    def reset(self) -> None:
        super().reset()
        self.cause = ""

    def record(self, cause: str, now: float) -> None:
        self.cause = cause
        self.fail(now)


class SharedConnection:
    """Tracks the health of one connection and of each device on it. It does no I/O itself.

    A *device* is whatever answers: a Modbus unit, or an element on a line. An *exchange* is a function that does one
    request. It returns the reply, or None if it expects none, and raises OSError if it fails.
    """

    def __init__(self, name: str, clock: Clock) -> None:
        self.name = name
        self._clock = clock
        self._outage = _ConnectionLoss(_FIRST_DELAY, _MAX_CONNECTION_DELAY)
        self._device_outages: dict[str, _ConnectionLoss] = {}
        # For each device, the last exchange that it answered and that is safe to repeat. The newest is last.
        self._probes: dict[str, Callable[[], object]] = {}
        self._tried_in_outage: set[str] = set()

    def add_device(self, device: str) -> None:
        self._device_outages.setdefault(device, _ConnectionLoss(_FIRST_DELAY, _MAX_DEVICE_DELAY))

    def attempt(self, device: str, exchange: Callable[[], T], is_routine: bool, repeatable: bool = False) -> T:
        """Run an exchange and return its reply. Raises DeviceError, which is an OutageError if something is out.

        The control routine (`is_routine`) fails at once during a back-off. A service always tries, because it may be
        halting the hardware. A `repeatable` exchange of the control routine may be run again to test the connection.
        """
        if is_routine:
            self._raise_during_back_off(device)
        try:
            reply = exchange()
        except OSError as error:
            raise self._diagnose(device, error, is_routine) from None
        if reply is not None:  # only a reply proves that the device works
            self._outage.reset()
            self._tried_in_outage.clear()
            self._device_outages[device].reset()
            if is_routine and repeatable:
                self._probes.pop(device, None)
                self._probes[device] = exchange
        return reply

    def _raise_during_back_off(self, device: str) -> None:
        shared, own, now = self._outage, self._device_outages[device], self._clock.monotonic()
        # A device that has had its try lets the others go first. Otherwise a dead one could hide a working connection.
        if now < shared.retry_at + (shared.delay if device in self._tried_in_outage else 0):
            raise OutageError(self.name, shared.cause)
        if now < own.retry_at:
            raise OutageError(self.name, shared.cause) if shared.cause else OutageError(device, own.cause)

    def _diagnose(self, device: str, error: OSError, is_routine: bool) -> DeviceError:
        """Decide whether one question, one device or the whole connection has failed, and return the error for that."""
        cause = error.strerror or str(error)
        if isinstance(error, TimeoutError):
            responding = self._responding_device(device, is_routine)
            if responding == device:
                return DeviceError(f"{self.name}: {cause}")
            if responding:
                self._probes.pop(device, None)
                cause += f", though others on {self.name} answer"
                self._device_outages[device].record(cause, self._clock.monotonic())
                return OutageError(device, cause)
            self._tried_in_outage.add(device)
            if len(self._tried_in_outage) == len(self._device_outages):
                self._tried_in_outage.clear()
        self._outage.record(cause, self._clock.monotonic())
        return OutageError(self.name, cause)

    def _responding_device(self, silent: str, is_routine: bool) -> str:
        """After a time-out, probe one device. Return its name if it answers, and otherwise "".

        For a service that is the silent device itself, which may only have ignored one question. For the control
        routine it is the other device that answered last.
        """
        others = (device for device in reversed(self._probes) if device != silent)
        probed = silent if not is_routine and silent in self._probes else next(others, "")
        if not probed or self._outage.cause:
            return ""
        try:
            self._probes[probed]()
        except OSError:
            return ""
        except DeviceError:  # a refusal is an answer too
            pass
        return probed
