"""A clock that only the test moves, and a device that answers from a script."""

from collections import deque
from collections.abc import Callable, Mapping
from typing import Any

from dante.devil.ports.streams import Framing
from dante.devil.simulation.simulator import Simulator

_START_DATE = 1_700_006_400.0  # a midnight in UTC, in seconds since 1970


class FakeClock:
    """A `Clock` that stands still until `sleep` is called, which moves it at once."""

    def __init__(self) -> None:
        self._now = 1000.0

    def monotonic(self) -> float:
        return self._now

    def monotonic_ns(self) -> int:
        return int(self._now * 1e9)

    def time(self) -> float:
        return _START_DATE + self._now

    def sleep(self, seconds: float, /) -> None:
        if not seconds >= 0:
            raise ValueError("time does not go back")
        self._now += seconds


class ScriptedPort:
    """A device for a `Bench`, which answers lines of text from a script.

        port = ScriptedPort({"TEMP?": ["21.5", "21.7"], "SETP?": "20"})

    A test may change all the attributes while the bench runs.

    Args:
        replies: A mapping from each line to its answer. An answer is text, or a list whose items are given in turn and
            whose last item is then repeated. In place of a mapping, it may be a function from a line to its answer, or
            a `Simulator`. If the answer is None or the line is not in the mapping, the device stays silent.

    Attributes:
        replies: The script. A mapping is copied.
        sent: The lines that the class has sent, in order and without their terminators.
        connected: Set this to False to pull the cable.
        delay: The seconds that each answer takes on the bench's clock.
    """

    def __init__(self, replies: Mapping[str, Any] | Callable[[str], str | None] | Simulator | None = None) -> None:
        self.replies: Any = dict(replies or {}) if replies is None or isinstance(replies, Mapping) else replies
        self.sent: list[str] = []
        self.connected = True
        self.delay = 0.0


def answer_line(script: ScriptedPort, line: str) -> str | None:
    """Record a line that the class has sent, and return the script's answer to it."""
    script.sent.append(line)
    if isinstance(script.replies, Simulator):
        return script.replies.reply(line)
    answer = script.replies(line) if callable(script.replies) else script.replies.get(line)
    if isinstance(answer, list):
        answer, script.replies[line] = answer[0], answer[1:] or answer
    return None if answer is None else str(answer)


class ScriptedStream:
    """The `ByteStream` to a `ScriptedPort`. As on a serial line, a late answer comes whatever has been sent since."""

    def __init__(self, script: ScriptedPort, clock: FakeClock) -> None:
        self._script = script
        self._clock = clock
        self._last_sent_at = clock.monotonic()
        self._pending: deque[tuple[float, bytes]] = deque()  # each answer with the time at which it arrives

    def prepare(self, framing: Framing) -> None:
        self._framing = framing
        if not self._script.connected:
            self._pending.clear()
            raise OSError("the scripted port is not connected")
        while self._pending and self._pending[0][0] <= self._clock.monotonic():
            self._pending.popleft()

    def send(self, data: bytes) -> None:
        script, now = self._script, self._clock.monotonic()
        if isinstance(script.replies, Simulator):
            script.replies.advance(now - self._last_sent_at)
        self._last_sent_at = now
        answer = answer_line(script, data.decode().removesuffix(self._framing.terminator))
        if answer is not None:
            for line in answer.split("\n"):
                self._pending.append((now + script.delay, (line + self._framing.reply_terminator).encode()))

    def receive(self, seconds: float) -> bytes:
        wait = max(self._pending[0][0] - self._clock.monotonic(), 0) if self._pending else None
        if wait is None or wait > seconds:
            self._clock.sleep(seconds)
            return b""
        self._clock.sleep(wait)
        return self._pending.popleft()[1]

    def abandon(self, broken: bool) -> None:
        """Do nothing, so that the answers that are on their way still come."""
