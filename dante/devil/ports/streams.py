"""The streams that carry lines: TCP, serial lines and VISA resources."""

import contextlib
import errno
import fcntl
import importlib
import os
import select
import socket
import termios
import time
from collections.abc import Iterator
from typing import Any

from dante.devil.ports.lines import Framing, HangUpError, Preparation
from dante.plant.addresses import HARDWARE_INSTALL_HINT, Endpoint, SerialLine

# The serial and VISA libraries use select(), which takes only the descriptors below this.
_SELECT_LIMIT = 1024


def import_library(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise OSError(f"{name.partition('.')[0]} is missing; {HARDWARE_INSTALL_HINT}") from None


def is_readable(descriptor: int, seconds: float = 0) -> bool:
    poll = select.poll()
    poll.register(descriptor, select.POLLIN)
    return bool(poll.poll(seconds * 1000))


def connect(endpoint: Endpoint, timeout: float) -> socket.socket:
    try:
        connected = socket.create_connection(endpoint, timeout)
    except TimeoutError:  # a silence is the device's; this is the connection's
        raise OSError(f"no connection in {timeout:g} s") from None
    connected.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    try:
        descriptor = fcntl.fcntl(connected, fcntl.F_DUPFD_CLOEXEC, _SELECT_LIMIT)
    except OSError:  # the limit on open files allows none so high
        return connected
    connected.close()
    moved = socket.socket(fileno=descriptor)
    moved.settimeout(timeout)
    return moved


class TcpStream:
    def __init__(self, endpoint: Endpoint) -> None:
        self._endpoint = endpoint
        self._socket: socket.socket | None = None

    def prepare(self, framing: Framing) -> Preparation | None:
        deadline = time.monotonic() + framing.timeout
        # Some devices hang up on an idle connection. That is no failure.
        while self._socket is not None and is_readable(self._socket.fileno()):
            try:
                self.receive(0)
            except OSError:
                self.abandon(broken=True)
            if time.monotonic() > deadline:
                raise OSError("the device talks without being asked")
        if self._socket is None:
            self._socket = connect(self._endpoint, framing.timeout)
            return Preparation.CONNECTED
        self._socket.settimeout(framing.timeout)
        return None

    def _open(self) -> socket.socket:
        if self._socket is None:
            raise OSError("nothing has been asked since the connection was made")
        return self._socket

    def send(self, data: bytes) -> None:
        self._open().sendall(data)

    def receive(self, seconds: float) -> bytes:
        if not is_readable(self._open().fileno(), seconds):
            return b""
        if not (data := self._open().recv(65536)):
            raise HangUpError("the device closed the connection")
        return data

    def abandon(self, broken: bool) -> None:
        if self._socket is not None:
            self._socket.close()
            self._socket = None


class SerialStream:
    def __init__(self, line: SerialLine) -> None:
        self._line = line
        self._port: Any = None
        self._has_parity = line.format[1] != "N"

    def prepare(self, framing: Framing) -> None:
        with self._as_os_errors():
            if self._port is None:
                path, baud, shape, flow = self._line
                self._port = import_library("serial").Serial(
                    path,
                    baud,
                    int(shape[0]),
                    shape[1],
                    int(shape[2]),
                    timeout=0,
                    write_timeout=framing.timeout,
                    rtscts=flow == "rtscts",
                    xonxoff=flow == "xonxoff",
                    exclusive=True,
                )
                if self._has_parity:
                    self._check_parity()
            self._port.reset_input_buffer()

    def _check_parity(self) -> None:
        """pyserial only sends it. Have the kernel put 255 and 0 before a damaged character, and double a true 255."""
        attributes = termios.tcgetattr(self._port.fileno())
        attributes[0] = attributes[0] & ~termios.IGNPAR | termios.INPCK | termios.PARMRK
        termios.tcsetattr(self._port.fileno(), termios.TCSANOW, attributes)

    def send(self, data: bytes) -> None:
        with self._as_os_errors():
            self._port.write(data)

    def receive(self, seconds: float) -> bytes:
        if self._port is None:
            raise OSError("nothing has been asked since the line was opened")
        with self._as_os_errors():
            data = bytes(self._port.read(65536)) if is_readable(self._port.fileno(), seconds) else b""
        if not self._has_parity:
            return data
        # As after a silence, the line stays open and the rest of the reply is waited out.
        if b"\xff\0" in data.replace(b"\xff\xff", b""):
            settings = f"{self._line.baud} baud, {self._line.format}"
            raise TimeoutError(f"a reply has a parity error; is the device set to {settings}?")
        return data.replace(b"\xff\xff", b"\xff")

    def abandon(self, broken: bool) -> None:
        if self._port is not None:
            # What flow control has held back must not go out later, when its sender has been told that it failed.
            with contextlib.suppress(OSError, termios.error):
                self._port.reset_output_buffer()
            if broken:  # opening again moves DTR, which resets some devices, so a mere silence keeps the line open
                with contextlib.suppress(OSError):
                    self._port.close()
                self._port = None

    @contextlib.contextmanager
    def _as_os_errors(self) -> Iterator[None]:
        try:
            yield
        except (termios.error, ValueError) as error:
            raise OSError(str(error.args[-1])) from None
        except OSError as error:
            if error.errno == errno.EAGAIN:
                raise OSError("another process has the line; elements that share one belong on one DEVIL") from None
            raise OSError(os.strerror(error.errno) if error.errno else str(error)) from None


class VisaStream:
    """GPIB, USB, VXI-11 and HiSLIP carry whole messages, and a device clear empties the instrument's output.
    Where the back end has no device clear, as pyvisa-py for USB, the line recovers by itself.
    Serial and socket resources are plain streams."""

    def __init__(self, resource: str) -> None:
        self._name = resource
        self._resource: Any = None
        self._is_serial = self._has_messages = False
        self._must_clear = False
        self._end = b""

    def prepare(self, framing: Framing) -> Preparation | None:
        self._end, opened = framing.reply_terminator.encode(), None
        with self._as_os_errors():
            if self._resource is None:
                manager = import_library("pyvisa").ResourceManager()
                self._resource = manager.open_resource(self._name, open_timeout=int(framing.timeout * 1000))
                kind = self._resource.resource_info
                self._is_serial = kind.interface_type.name == "asrl"
                self._has_messages = not self._is_serial and kind.resource_class != "SOCKET"
                if kind.resource_class == "SOCKET":
                    opened = Preparation.CONNECTED
                    # Or a read loses what came without a terminator, as a terminal server's negotiation does.
                    suppress_end = import_library("pyvisa.constants").ResourceAttribute.suppress_end_enabled
                    self._resource.set_visa_attribute(suppress_end, False)
            self._resource.read_termination = framing.reply_terminator[-1]
            if self._must_clear:
                self._must_clear = False
                with contextlib.suppress(OSError), self._as_os_errors():
                    self._resource.clear()
                    opened = Preparation.CLEARED
            if self._is_serial:  # a short read could stop within a reply
                self._resource.timeout = framing.timeout * 1000
                self._resource.read_bytes(self._resource.bytes_in_buffer)
        deadline = time.monotonic() + framing.timeout
        # An instrument that is told to talk with nothing to say reports an error, so only streams are drained.
        while not (self._has_messages or self._is_serial or opened) and self.receive(0.001):
            if time.monotonic() > deadline:
                raise OSError("the device talks without being asked")
        self._resource.timeout = framing.timeout * 1000
        return opened

    def send(self, data: bytes) -> None:
        with self._as_os_errors():
            self._resource.write_raw(data)

    def receive(self, seconds: float) -> bytes:
        if self._resource is None:
            raise OSError("nothing has been asked since the resource was opened")
        try:
            with self._as_os_errors():
                self._resource.timeout = max(seconds * 1000, 1)
                data = bytes(self._resource.read_raw())
        except TimeoutError:
            return b""
        return data + self._end if self._has_messages and not data.endswith(self._end) else data

    def abandon(self, broken: bool) -> None:
        if self._resource is not None:
            with contextlib.suppress(OSError), self._as_os_errors():
                self._resource.close()
            self._resource = None
        self._must_clear = self._has_messages

    @contextlib.contextmanager
    def _as_os_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError:
            raise
        except Exception as error:  # the back ends raise ValueError and bare Exception as well as their own
            kind = TimeoutError if getattr(error, "abbreviation", "") == "VI_ERROR_TMO" else OSError
            raise kind(" ".join(str(error).split())[:200]) from None
