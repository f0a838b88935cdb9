"""The Logger's alarms and their limits, for the PVs."""

import asyncio
import contextlib
from typing import Any

from dante.client.reading.alarms import AlarmReader
from dante.errors import DanteError, PlantError, StaleError
from dante.gateways.channels import ChannelSample, GatewayChannel
from dante.gateways.epics.normative_types import MAJOR, MINOR, RECORD, EpicsAlarm
from dante.gateways.gateway import Gateway
from dante.logger.plan import LoggerPlan
from dante.mailbox.alarm_board import AlarmState
from dante.mailbox.layouts import LOGGER
from dante.mailbox.watch_options import WatchOptions, watch_options_of
from dante.plant.running import request

_POLL_INTERVAL = 0.2
_SUPERVISOR_TIMEOUT = 5.0


class PvAlarms:
    """Says which alarm a reading has, and which limits. `on` and `watch` may be called from any thread."""

    def __init__(self, gateway: Gateway) -> None:
        self.version = 0  # changes whenever an answer may have
        self._gateway = gateway
        self._list = AlarmReader(gateway.reader)
        self._listed: list[AlarmState] = []
        self._raised: dict[str, EpicsAlarm] = {}
        self._shelved: set[str] = set()
        self._logger_runs = True
        self._columns: dict[str, dict[str, dict[str, Any]]] = {}  # the options in elements.csv
        self._columns_incarnation: int | None = None  # the Logger's incarnation: it is restarted when they change
        self._watches: dict[str, tuple[object, object, WatchOptions]] = {}

    def refresh(self) -> None:
        try:
            listed = self._list.read()
        except StaleError:  # the last that are known stay: an alarm must not clear because the Logger has died
            if self._logger_runs:
                self._logger_runs, self.version = False, self.version + 1
            return
        if listed is not self._listed or not self._logger_runs:
            self._listed, self._logger_runs = listed, True
            self._shelved = {alarm.name for alarm in listed if alarm.shelved_until}
            self._raised = {
                alarm.name.partition(":")[0]: EpicsAlarm(
                    MAJOR if alarm.severity == "alarm" else MINOR, RECORD, alarm.message
                )
                for alarm in reversed(listed)
                if alarm.active and alarm.severity and not alarm.shelved_until
            }
            self.version += 1

    def alarm_of(self, channel: GatewayChannel, sample: ChannelSample) -> EpicsAlarm | None:
        """The Logger's alarm. While the Logger is not running, a value beyond its limits is an alarm too."""
        raised = self._raised.get(channel.name)
        if self._logger_runs or sample.quality != "good" or f"{channel.name}:limit" in self._shelved:
            return raised
        watch = self.options_of(channel)
        return max(filter(None, (raised, watch and _limit_alarm(watch, sample.value))), default=None)

    def options_of(self, channel: GatewayChannel) -> WatchOptions | None:
        """A reading's options for the Logger."""
        if channel.kind != "reading":
            return None
        known, columns = self._watches.get(channel.name), self._columns
        with contextlib.suppress(DanteError):  # a reload has taken the element away
            view = self._gateway.channels.view(channel.element)
            if known is None or known[0] is not view or known[1] is not columns:
                own = columns.get(channel.element, {}).get(channel.field.name, {})
                known = self._watches[channel.name] = (view, columns, watch_options_of(channel.field, view.static, own))
        return known[2] if known else None

    async def fetch_limits(self) -> None:
        """Those of `elements.csv` are not in the map, so the supervisor is asked. Without one, the last ones stay."""
        with contextlib.suppress(PlantError):
            window = self._gateway.reader.windows().get(LOGGER)
            incarnation = window.incarnation.load() if window else 0
            if incarnation != self._columns_incarnation:
                wanted = {"do": "logger_plan"}
                plan = await asyncio.to_thread(request, self._gateway.folder, wanted, _SUPERVISOR_TIMEOUT)
                self._columns, self._columns_incarnation = LoggerPlan(*plan).watches, incarnation
                self.version += 1

    async def follow_limits(self) -> None:
        while True:
            await asyncio.sleep(_POLL_INTERVAL)
            await self.fetch_limits()


def _limit_alarm(watch: WatchOptions, value: float) -> EpicsAlarm | None:
    for severity, low, high in ((MAJOR, watch.low, watch.high), (MINOR, watch.warn_low, watch.warn_high)):
        if (low is not None and value < low) or (high is not None and value > high):
            return EpicsAlarm(severity, RECORD, "It is beyond its limits, and the Logger is not running.")
    return None
