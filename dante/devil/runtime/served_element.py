"""One element as its DEVIL keeps it: its lane in the queues, its driver and its record."""

import math
from collections.abc import Mapping
from typing import Any

from dante.devil.api.element import ClassDeclaration
from dante.devil.api.services import KEEP_MEASURING
from dante.devil.commands.parameters import ParameterParser
from dante.devil.commands.queues import ElementQueue
from dante.devil.runtime.runner import ControlSample, ElementRunner
from dante.devil.runtime.workers import InlineWorker, ThreadWorker, Work
from dante.errors import Code, CommandError, Location, suggestion
from dante.mailbox._core import Records
from dante.mailbox.layouts import REASON_BYTES, Layout
from dante.mailbox.logs import LogArea
from dante.mailbox.messages import clip_utf8, printable

# A generator takes a step this often, or every period if that is shorter.
STEP_INTERVAL = 0.05


class ServedElement:
    def __init__(
        self,
        declaration: ClassDeclaration,
        static: Mapping[str, Any],
        driver: ElementRunner,
        worker: InlineWorker | ThreadWorker,
        record: tuple[Records, int, Layout],
        timeout: float,
    ) -> None:
        self.name: str = static["name"]
        self.period: float = static["period"]
        self.declaration = declaration
        self.runner = driver
        self.worker = worker
        self.queue = ElementQueue(self.name)
        self.starting: Work | None = None  # the running command's first step, until it has been reported
        self.instant: set[str] = set()  # services whose first step is over before anybody could see them busy
        self.reported_failure = ""
        self.blocking_reported = False
        self.has_been_read = False
        self.trace: LogArea | None = None  # for an element of a post-mortem
        self._traced: ControlSample | None = None
        self._static = static
        self._parsers: dict[str, ParameterParser] = {}
        self._records, self._offset, layout = record
        self._pack = layout.codec.pack
        # One period may pass, and one be missed, before the ALIVE time-out starts to count.
        self._lifetime = 2 * self.period + timeout
        self.sample: ControlSample = driver.snapshot("it has not been read yet")

    def parser(self, code: str) -> ParameterParser:
        if code not in self._parsers:
            described = self.declaration.description
            service, offered = described.service(code), self.declaration.services.get(code)
            if code == KEEP_MEASURING.code and described.on_demand:
                service = KEEP_MEASURING
            if service is None:
                codes = [each.code for each in described.services]
                detail = f"{self.name} has no service {code}; it has {', '.join(codes)}.{suggestion(code, codes)}"
                raise CommandError(Code.SERVICE_NOT_FOUND, Location.DEVIL_DECODE, detail)
            self._parsers[code] = ParameterParser(service, self._static, offered.types if offered else ())
        return self._parsers[code]

    def publish(self) -> None:
        sample, lane = self.sample, self.queue
        running = lane.running
        # A slow device gets a lifetime to answer in. What took longer, as across a freeze, is not made new by arriving.
        latest = sample.began_at + self._lifetime
        fresh_at = sample.monotonic if sample.monotonic < latest else latest
        body = self._pack(
            0 if sample.invalid else int((fresh_at + self._lifetime) * 1e9),
            sample.time,
            *sample.flags,
            running is not None,
            running.service.encode() if running else b"",
            lane.owner.console if lane.owner else 0,
            len(lane.waiting),
            lane.reserved_at,
            min(max(running.fraction, 0.0), 1.0) if running else math.nan,
            *sample.values,
            sample.failure is not None or not self.has_been_read,
            clip_utf8(printable(sample.invalid), REASON_BYTES) if sample.invalid else b"",
        )
        self._records.publish(self._offset, body)
        if self.trace is not None and sample is not self._traced:
            self._traced = sample
            self.trace.append(int(sample.time * 1e9), body, self._offset)
