"""A clock that only the test moves, and a device that answers from a script."""

from collections import deque
from collections.abc import Callable, Mapping
from typing import Any

from dante.devil.ports.lines import Framing
from dante.devil.simulation.simulator import Simulator

_MIDNIGHT = 1_700_006_400.0


class FakeClock:
    def __init__(self) -> None:
        self._now = 1000.0

    def monotonic(self) -> float:
        return self._now

    def monotonic_ns(self) -> int:
        return int(self._now * 1e9)

    def time(self) -> float:
        return _MIDNIGHT + self._now

    def sleep(self, seconds: float, /) -> None:
        if not seconds >= 0:
            raise ValueError("time does not go back")
        self._now += seconds


class ScriptedPort:
    """The device at the other end of a bench's line.

    `replies` maps each line to its answer: text, or a list whose items are given in turn and the last for ever. It may
    instead be a function from a line to its answer, or a Simulator. A line with no answer is met with silence.
    Set `connected` to False to pull the cable, and `delay` to make answers late. `sent` lists the lines received.
    """

    def __init__(self, replies: Mapping[str, Any] | Callable[[str], str | None] | Simulator | None = None) -> None:
        self.replies: Any = dict(replies or {}) if replies is None or isinstance(replies, Mapping) else replies
        self.sent: list[str] = []
        self.connected = True
        self.delay = 0.0

    def _answer(self, line: str) -> str | None:
        self.sent.append(line)
        if isinstance(self.replies, Simulator):
            return self.replies.reply(line)
        answer = self.replies(line) if callable(self.replies) else self.replies.get(line)
        if isinstance(answer, list):
            answer, self.replies[line] = answer[0], answer[1:] or answer
        return None if answer is None else str(answer)


class ScriptedStream:
    """Like a serial line: a late answer comes whatever has been asked since."""

    def __init__(self, script: ScriptedPort, clock: FakeClock) -> None:
        self._script = script
        self._clock = clock
        self._time = clock.monotonic()
        self._coming: deque[tuple[float, bytes]] = deque()

    def prepare(self, framing: Framing) -> None:
        self._framing = framing
        if not self._script.connected:
            self._coming.clear()
            raise OSError("the scripted port is not connected")
        while self._coming and self._coming[0][0] <= self._clock.monotonic():
            self._coming.popleft()

    def send(self, data: bytes) -> None:
        script, now = self._script, self._clock.monotonic()
        if isinstance(script.replies, Simulator):
            script.replies.advance(now - self._time)
        self._time = now
        answer = script._answer(data.decode().removesuffix(self._framing.terminator))
        for line in () if answer is None else answer.split("\n"):
            self._coming.append((now + script.delay, (line + self._framing.reply_terminator).encode()))

    def receive(self, seconds: float) -> bytes:
        wait = max(self._coming[0][0] - self._clock.monotonic(), 0) if self._coming else None
        if wait is None or wait > seconds:
            self._clock.sleep(seconds)
            return b""
        self._clock.sleep(wait)
        return self._coming.popleft()[1]

    def abandon(self, broken: bool) -> bool:
        return False
