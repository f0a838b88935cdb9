"""Asking many channels once what they are, and whether they answer. Nothing is written."""

import contextlib
import threading
from collections.abc import Iterable
from pathlib import Path

from dante.foreign import open_source
from dante.foreign.source import ChannelInfo, ChannelSource, ChannelValue


class ChannelProbe:
    """What one channel has answered. It is the channel's listener.

    Attributes:
        info: What its server says about it, or None.
        size: The bytes of its value if that is a text, the items if it is an array of other things than bytes, or 0.
        severity: The severity of its value.
        status: The reason for that severity.
        problem: Why it gave no value. It is empty if it did.
    """

    def __init__(self, answered: threading.Semaphore) -> None:
        self._answered = answered
        self.info: ChannelInfo | None = None
        self.size, self.severity, self.status = 0, 0, ""
        self.problem = "no server answers"

    def on_info(self, info: ChannelInfo) -> None:
        self.info = info

    def on_value(self, value: ChannelValue) -> None:
        if self.problem:
            self.problem, self.severity, self.status = "", value.severity, value.status
            if isinstance(value.value, str):
                self.size = len(value.value.encode(errors="replace"))
            elif self.info and self.info.count and not self.info.is_bytes:
                self.size = len(value.value)
            self._answered.release()

    def on_lost(self, server: str, reason: str) -> None:
        if self.problem and reason:
            self.problem = reason


def probe_channels(addresses: Iterable[str], timeout: float, folder: Path | None = None) -> dict[str, ChannelProbe]:
    """Connect to channels, and return what each has answered. Raises PlantError if a library is missing.

    It waits until all have given a value, or until none has for `timeout` seconds.
    """
    answered = threading.Semaphore(0)
    probes = {address: ChannelProbe(answered) for address in addresses}
    with contextlib.ExitStack() as stack:
        sources: dict[str, ChannelSource] = {}
        for address, probe in probes.items():
            scheme, _, name = address.partition("://")
            if scheme not in sources:
                sources[scheme] = stack.enter_context(contextlib.closing(open_source(scheme, timeout, folder)))
            sources[scheme].monitor(name, probe)
        for _ in probes:
            if not answered.acquire(timeout=timeout):
                break
    return probes
