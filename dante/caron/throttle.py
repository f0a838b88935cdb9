"""Slowing a flood to what the Logger can keep."""

from dante.caron.dispatcher import Dispatcher
from dante.caron.peers import Peer
from dante.mailbox.layouts import LOGGER


class LogThrottle:
    """While the Logger is Alive and behind, a CPU that adds to the log is not read again until it has caught up, or
    until the next ALIVE check. So a quiet console's STOP passes at once, and nobody is ever shut out."""

    def __init__(self, board: Dispatcher) -> None:
        self._board = board
        self._paused: list[Peer] = []
        self.crowded = False

    def look(self) -> None:
        logger = self._board.devils.get(LOGGER)
        if logger is not None and logger.term and self._board.logs.are_crowded():
            if not self.crowded:
                logger.window.bell.ring()
            self.crowded = True
        elif self.crowded:
            self.crowded = False
            self.resume()

    def pause(self, line: Peer) -> None:
        line.paused = True
        self._paused.append(line)
        self._board.seat(line)

    def resume(self) -> None:
        while self._paused:
            line = self._paused.pop()
            line.paused = False
            self._board.seat(line)
