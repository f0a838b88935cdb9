"""Slows a flood of messages to what the Logger can store."""

from dante.caron.dispatcher import Dispatcher
from dante.caron.peers import Peer
from dante.mailbox.layouts import LOGGER


class LogThrottle:
    """Pauses the CPUs that add to the log while the Logger is Alive and behind.

    Such a CPU is read again when the Logger has caught up, or at the next ALIVE check. So a quiet console's STOP passes
    at once, and no CPU is ever shut out.
    """

    def __init__(self, dispatcher: Dispatcher) -> None:
        self._dispatcher = dispatcher
        self._paused: list[Peer] = []
        self.is_on = False

    def update(self) -> None:
        """Switch on or off, by how full the log areas are."""
        logger = self._dispatcher.devils.get(LOGGER)
        if logger is not None and logger.term and self._dispatcher.logs.are_crowded():
            if not self.is_on:
                logger.window.bell.ring()
            self.is_on = True
        elif self.is_on:
            self.is_on = False
            self.resume_all()

    def pause(self, peer: Peer) -> None:
        peer.is_paused = True
        self._paused.append(peer)
        self._dispatcher.update_round_robin(peer)

    def resume_all(self) -> None:
        while self._paused:
            peer = self._paused.pop()
            peer.is_paused = False
            self._dispatcher.update_round_robin(peer)
