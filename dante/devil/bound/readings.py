"""The readings of one bound element: their values, their quality and time, and what their servers say about them."""

import json
import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

from dante.devil.bound.channels import NOT_FOUND, NOT_YET, BoundChannel
from dante.devil.bound.conversion import decoder, meanings_of
from dante.devil.clock import Clock
from dante.devil.runtime.runner import ControlSample
from dante.errors import Code, CommandError, Location
from dante.foreign.source import INVALID, ChannelInfo, ChannelValue
from dante.mailbox.descriptions import MOST_DECIMALS, NUMERIC, ElementClass, Field, Service
from dante.mailbox.messages import clip_utf8, printable
from dante.mailbox.records import (
    NO_VALUE,
    UNIT_BYTES,
    WORDS_BYTES,
    blank_value,
    decode_value,
    pack_severity,
    value_encoder,
)
from dante.plant.bindings import WRITABLE, channels_of

_FLAGS = (True, False, True)  # online, not bypassed, remote
# A server's time dates a sample in the archive only if it is at most this many seconds before or after our own.
_MOST_BEHIND, _MOST_AHEAD = 2.0, 1.0
# For this many seconds after a read, a monitor's update that is older than the read is taken to have been overtaken.
_OVERTAKING_SECONDS = 1.0
_NOT_FOUND_OUTAGE = "Every channel that was not found"


class ReadingProblem(NamedTuple):
    """Why a reading is not good.

    Attributes:
        reason: The reason for the record.
        failure: The error, which also raises the alarm NAME:lost. It is None while the channel may still connect.
        outage: What the channel was lost together with, or "".
        is_reported: Whether the consoles get the error. They do not for INVALID, which is the server's own alarm.
    """

    reason: str
    failure: CommandError | None = None
    outage: str = ""
    is_reported: bool = False


class BoundReading:
    """One reading and its channels.

    Attributes:
        field: Its description in the class's variant.
        write_channel: Where it is written. That is `channel` unless the row gives another.
        words: The column `READING.words`.
        update: The last value from `channel`, or None while that is lost.
        problem: Why it is not good, or None.
    """

    def __init__(self, field: Field, index: int, channel: BoundChannel, words: Sequence[str]) -> None:
        self.field, self.index, self.words = field, index, words
        self.channel = self.write_channel = channel
        self.update: ChannelValue | None = None
        self.problem: ReadingProblem | None = ReadingProblem(f"{channel.address} has not answered yet")
        self.decode: Callable[[Any], Any] = float
        self.decoded_info: ChannelInfo | None = None  # the one that `decode` was made for
        self.overtaken_until = 0.0


class BoundReadings:
    """Keeps the record's values of one bound element up to date from its channels.

    Args:
        described: The element's variant of its class.
        units: The class's own unit of each reading, which holds if the server gives none.
        static: The element's static record.
        clock: The DEVIL's clock.
        open_channel: Makes a channel from its address.

    Attributes:
        by_name: The readings.
        static: The static record, together with the units, limits and words that the servers give and no column does.
        problem: That of the first reading that is not good, or None. One that is reported comes before the others.
        on_change: Is called after each change.
    """

    def __init__(
        self,
        described: ElementClass,
        units: Mapping[str, str],
        static: Mapping[str, Any],
        clock: Clock,
        open_channel: Callable[[str], BoundChannel],
    ) -> None:
        self._described, self._units, self._columns, self._clock = described, units, static, clock
        self.static = static
        self.on_change: Callable[[], None] = lambda: None
        self.by_name: dict[str, BoundReading] = {}
        addresses, write_addresses = channels_of(static), channels_of(static, "write_channel")
        for index, field in enumerate(described.readings):
            channel = open_channel(addresses[field.name])
            reading = self.by_name[field.name] = BoundReading(
                field, index, channel, static.get(f"{field.name}.words", ())
            )
            channel.on_event = partial(self._take, reading)
            if static[WRITABLE] and field.name in write_addresses:
                reading.write_channel = open_channel(write_addresses[field.name])
                reading.write_channel.on_event = partial(self._take_from_write_channel, reading.write_channel)
        self._count = len(self.by_name)
        self._learnt_from: dict[BoundChannel, ChannelInfo | None] = {}
        # The order is that of `mailbox.records.record_layout`: readings, severities, the source's time, learnt columns.
        blanks = [value_encoder(field)(blank_value(field)) for field in described.readings]
        self._values: list[Any] = [*blanks, *[NO_VALUE] * self._count, 0.0, b""]
        self._dated, self._doubt = clock.time(), ""
        self.problem = self._first_problem()

    def sample(self) -> ControlSample:
        """The record's present content. Its `time` is that of the last change, by a clock that can be trusted."""
        now, problem = self._clock.monotonic(), self.problem
        if problem is None:
            return ControlSample(tuple(self._values), _FLAGS, self._dated, now, now, self._doubt, None)
        return ControlSample(tuple(self._values), _FLAGS, self._dated, now, now, problem.reason, problem.failure)

    def doubt(self, reason: str) -> None:
        """Keep the record invalid for this reason, whatever the channels say. An empty reason ends that."""
        self._dated, self._doubt = self._clock.time(), reason
        self.on_change()

    def value(self, reading: BoundReading) -> Any:
        """A reading's last value, whatever its quality."""
        return decode_value(reading.field, self._values[reading.index])

    def take_read(self, reading: BoundReading, update: ChannelValue, before: ChannelValue | None) -> None:
        """Take the result of a read, unless the monitor has brought a newer value since it had `before`."""
        if reading.update is not None and (reading.update is before or update.time > reading.update.time):
            reading.overtaken_until = 0.0
            self._take(reading, update)
            reading.overtaken_until = self._clock.monotonic() + _OVERTAKING_SECONDS

    def _take(self, reading: BoundReading, update: ChannelValue | None) -> None:
        """Take a channel's new value or, with None, its loss or its new description."""
        channel, last, now = reading.channel, reading.update, self._clock.time()
        if reading.overtaken_until and update is not None and last is not None:
            if update.time < last.time and self._clock.monotonic() < reading.overtaken_until:
                return
            reading.overtaken_until = 0.0
        if channel.info is not reading.decoded_info and channel.info is not None:
            reading.decoded_info, reading.decode = channel.info, decoder(reading.field, channel.info, reading.words)
            self._learn(channel)
        reading.update = present = None if channel.loss else update or last
        problem = self._loss_problem(channel) if present is None else self._store(reading, present)
        if problem is not reading.problem:
            if present is None:
                self._values[self._count + reading.index] = NO_VALUE
            reading.problem = problem
            self.problem = self._first_problem()
        dated = now
        if update is not None and last is None:  # at a connection, the channels come in no particular order
            self._values[-2] = max(other.update.time or now for other in self.by_name.values() if other.update)
        elif update is not None:
            self._values[-2] = stamp = update.time or now
            if now - _MOST_BEHIND < stamp < now + _MOST_AHEAD:
                dated = stamp
        if not dated < self._dated < now + _MOST_AHEAD:  # the samples of an element stay in order
            self._dated = dated
        self.on_change()

    def _store(self, reading: BoundReading, update: ChannelValue) -> ReadingProblem | None:
        """Put a value and its severity into the record, and return what is wrong with it."""
        severity = update.severity
        self._values[self._count + reading.index] = pack_severity(severity, update.status) if severity else b""
        try:
            self._values[reading.index] = reading.decode(update.value)
        except (TypeError, ValueError, OverflowError) as error:
            if severity != INVALID:
                self._values[self._count + reading.index] = pack_severity(INVALID, "")
                return self._problem(f"{reading.channel.address} {error}", Code.DEVICE_ERROR, is_reported=True)
        if severity == INVALID:
            return self._problem(explain_invalid(reading.channel, update), Code.DEVICE_ERROR)
        return None

    def _loss_problem(self, channel: BoundChannel) -> ReadingProblem:
        if channel.loss is None or channel.loss is NOT_YET:
            return ReadingProblem(f"{channel.address} has not answered yet")
        outage = _NOT_FOUND_OUTAGE if channel.loss is NOT_FOUND else channel.loss.server
        advice = " `dante check --connect` lists all such channels." if channel.loss is NOT_FOUND else ""
        if channel.loss.server:
            advice = f" The other channels of {channel.loss.server} get no message of their own."
        return self._problem(channel.explain_loss(), Code.CONNECTION_LOST, outage, True, advice)

    def _problem(
        self, reason: str, code: Code, outage: str = "", is_reported: bool = False, advice: str = ""
    ) -> ReadingProblem:
        failure = CommandError(code, Location.DEVIL_CONTROL, f"{self._columns['name']}: {reason}.{advice}")
        return ReadingProblem(reason, failure, outage, is_reported)

    def _first_problem(self) -> ReadingProblem | None:
        problems = (reading.problem for reading in self.by_name.values() if reading.problem)
        return min(problems, key=lambda problem: (not problem.is_reported, not problem.failure), default=None)

    def _take_from_write_channel(self, channel: BoundChannel, _: ChannelValue | None) -> None:
        if channel.info is not self._learnt_from.get(channel):
            self._learn(channel)
            self.on_change()

    def _learn(self, changed: BoundChannel) -> None:
        """Put what the servers say into the record, in the form of the columns that would say the same."""
        self._learnt_from[changed] = changed.info
        offered: dict[str, Any] = {}
        for name, reading in self.by_name.items():
            if reading.channel.info is not None:
                options = self._display_options(reading, reading.channel.info)
                offered |= {f"{name}.{option}": value for option, value in options.items()}
        for service in self._described.services:
            offered |= self._limits(service)
        learnt = {key: value for key, value in offered.items() if value is not None and self._columns.get(key) is None}
        self.static = {**self._columns, **learnt}
        self._values[-1] = _as_json(learnt)

    def _display_options(self, reading: BoundReading, info: ChannelInfo) -> dict[str, Any]:
        field, options = reading.field, dict[str, Any]()
        if field.type in NUMERIC and not self._columns.get(field.unit_field):
            unit = clip_utf8(printable(info.unit).strip() or self._units.get(field.name, ""), UNIT_BYTES)
            options["unit"] = unit.decode() or None
        # A precision of 0 is what EPICS says when none was set.
        if field.type == "float" and info.precision is not None and 0 < info.precision <= MOST_DECIMALS:
            options["precision"] = info.precision
        if field.type == "enum":
            words = [meaning or "" for meaning in meanings_of(field, info, reading.words)]
            options["words"] = words if len(_as_json(words)) <= WORDS_BYTES else None
        return options

    def _limits(self, service: Service) -> dict[str, float]:
        """The control limits of the channel that a service writes."""
        reading = self.by_name.get(service.sets)
        info = reading.write_channel.info if reading and reading.field.type in NUMERIC else None
        if info is None or not service.parameters:
            return {}
        limits = zip(service.limit_columns, (info.low, info.high), strict=True)
        return {column: float(limit) for column, limit in limits if limit is not None and math.isfinite(limit)}


def _as_json(value: object) -> bytes:
    return json.dumps(value, separators=(",", ":"), ensure_ascii=False).encode(errors="replace")


def explain_invalid(channel: BoundChannel, update: ChannelValue) -> str:
    return f"{channel.address} is INVALID" + (f" ({update.status})" if update.status else "")
