"""Keeping the tables of DEVILs, elements, channels, groups and values as the map has them."""

import asyncio
import contextlib
import itertools
import json
import time
from collections.abc import Iterable, Sequence
from typing import Any

from dante.client.reading.plant_status import cpu_statuses
from dante.client.reading.views import ElementView
from dante.errors import DanteError
from dante.gateways.channels import ChannelSample, GatewayChannel, is_same_sample
from dante.gateways.gateway import Gateway
from dante.gateways.sql.schema import SqlConnection, storable

# Requests share the connection, and wait for no more than this many elements.
_ELEMENTS_PER_TURN = 100
# It changes with every reading. `changed_at` stands in for it.
_OMITTED_FIELD = "time"
_STORE_VALUE = """
INSERT INTO plant._values VALUES (%s, %s, %s, %s, %s, %s, to_timestamp(%s)) ON CONFLICT (channel) DO UPDATE
SET (value, text, items, quality, reason, changed_at)
    = (excluded.value, excluded.text, excluded.items, excluded.quality, excluded.reason, excluded.changed_at)
"""


class _WrittenElement:
    def __init__(self, view: ElementView, channels: Iterable[GatewayChannel]) -> None:
        self.view = view
        self.channels = [each for each in channels if each.kind != "static" and each.field.name != _OMITTED_FIELD]
        self.record: object = None
        self.samples: dict[str, ChannelSample] = {}
        self.times: dict[str, float] = {}


def _value_columns(
    channel: GatewayChannel, sample: ChannelSample
) -> tuple[float | None, str | None, list[float] | None]:
    value = sample.value
    if sample.quality != "good" or value is None:
        return None, None, None
    if channel.field.is_array:
        return None, None, [float(each) for each in value]
    return (None, storable(value), None) if isinstance(value, str) else (float(value), str(value).lower(), None)


class SqlTables:
    """For one connection. Whoever uses that holds `turn`."""

    def __init__(self, gateway: Gateway, connection: SqlConnection) -> None:
        self.lock = asyncio.Lock()
        self._gateway = gateway
        self._connection = connection
        self._written: dict[str, _WrittenElement] = {}
        self._directory: object = None
        self._devils: list[tuple[Any, ...]] | None = None

    async def _execute_many(self, statement: str, rows: Sequence[Sequence[Any]]) -> None:
        if rows:
            async with self._connection.cursor() as cursor:
                await cursor.executemany(statement, rows)

    async def update_all(self) -> None:
        """Bring everything up to date."""
        reader = self._gateway.reader
        directory = reader.directory()
        devils = [(e.cpu, str(e.state), e.elements, e.restarts) for e in cpu_statuses(reader) if e.role == "DEVIL"]
        if directory is not self._directory or devils != self._devils:
            async with self.lock, self._connection.transaction():
                await self._connection.execute("DELETE FROM plant._devils")
                await self._execute_many("INSERT INTO plant._devils VALUES (%s, %s, %s, %s)", devils)
                if directory is not self._directory:
                    gone = "DELETE FROM plant.elements WHERE element NOT IN (SELECT unnest(%s::text[]))"
                    await self._connection.execute(gone, [list(directory.elements)])
                    self._written = {name: each for name, each in self._written.items() if name in directory.elements}
            self._directory, self._devils = directory, devils
        names = iter(directory.elements)
        while batch := list(itertools.islice(names, _ELEMENTS_PER_TURN)):
            async with self.lock:
                await self.update_elements(batch)
            await asyncio.sleep(0)

    async def update_elements(self, names: Iterable[str]) -> None:
        new, rows = {}, []
        for name in names:
            with contextlib.suppress(DanteError):  # not described yet, or gone
                view = self._gateway.channels.view(name)
                if name not in self._written or self._written[name].view is not view:
                    new[name] = self._written[name] = _WrittenElement(
                        view, self._gateway.channels.of_element(name).values()
                    )
            if name in self._written:
                rows += self._changed_rows(name, self._written[name])
        if rows:
            async with self._connection.transaction():
                await self._write_descriptions(new)
                await self._execute_many(_STORE_VALUE, rows)

    def _changed_rows(self, name: str, shown: _WrittenElement) -> list[tuple[Any, ...]]:
        record, rows = self._gateway.channels.cached_record(name), []
        for channel in shown.channels if record is not shown.record else ():
            sample = channel.sample(record)
            sample = sample if sample.quality == "good" else sample._replace(value=None)
            is_read = channel.kind == "reading" and sample.quality == "good"
            at, field = channel.time_of(record) if is_read else time.time(), channel.field.name
            is_new_measurement = is_read and channel.is_on_demand and at != shown.times.get(field)
            if is_new_measurement or not is_same_sample(shown.samples.get(field), sample):
                shown.samples[field], shown.times[field] = sample, at
                rows.append(
                    (channel.name, *_value_columns(channel, sample), sample.quality, storable(sample.reason), at)
                )
        shown.record = record
        return rows

    async def _write_descriptions(self, new: dict[str, _WrittenElement]) -> None:
        elements, groups, channels = [], [], []
        for name, shown in new.items():
            static, described = shown.view.static, shown.view.element_class
            own = {each.name: static[each.name] for each in described.statics} | {"address": static["address"]}
            own = {key: storable(value) if isinstance(value, str) else value for key, value in own.items()}
            about = (storable(static["description"]), static["address"] == "sim", static["period"], json.dumps(own))
            elements.append((name, static["devil"], described.code, *about))
            groups += [(group, name) for group in set(map(storable, static["groups"]))]
            for each in shown.channels:
                field, limits = each.field, (None if limit is None else float(limit) for limit in (each.low, each.high))
                kind = (field.name, field.type + "[]" * field.is_array, storable(field.unit), *limits)
                use = (list(field.choices) or None, each.setter and each.setter.code, field.name in described.on_demand)
                channels.append((each.name, name, *kind, *use, storable(field.description)))
        await self._execute_many("DELETE FROM plant.elements WHERE element = %s", [(name,) for name in new])
        await self._execute_many("INSERT INTO plant.elements VALUES (%s, %s, %s, %s, %s, %s, %s)", elements)
        await self._execute_many("INSERT INTO plant.groups VALUES (%s, %s)", groups)
        await self._execute_many(f"INSERT INTO plant.channels VALUES ({', '.join(['%s'] * 11)})", channels)
