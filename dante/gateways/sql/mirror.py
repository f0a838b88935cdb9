"""Keeping the tables of DEVILs, elements, channels, groups and values as the map has them."""

import asyncio
import contextlib
import itertools
import json
import time
from collections.abc import Iterable, Sequence
from typing import Any

from dante.client.survey import cpu_statuses
from dante.client.views import ElementView
from dante.errors import DanteError
from dante.gateways.channels import Channel, Sample, same
from dante.gateways.process import Gateway
from dante.gateways.sql.schema import Connection, storable

# Requests share the connection, and wait for no more than this many elements.
_IN_A_TURN = 100
# It changes with every reading. `changed_at` stands in for it.
_LEFT_OUT = "time"
_STORE_VALUE = """
INSERT INTO plant._values VALUES (%s, %s, %s, %s, %s, %s, to_timestamp(%s)) ON CONFLICT (channel) DO UPDATE
SET (value, text, items, quality, reason, changed_at)
    = (excluded.value, excluded.text, excluded.items, excluded.quality, excluded.reason, excluded.changed_at)
"""


class _Shown:
    def __init__(self, view: ElementView, channels: Iterable[Channel]) -> None:
        self.view = view
        self.channels = [each for each in channels if each.kind != "static" and each.field.name != _LEFT_OUT]
        self.record: object = None
        self.samples: dict[str, Sample] = {}
        self.times: dict[str, float] = {}


def _columns(channel: Channel, sample: Sample) -> tuple[float | None, str | None, list[float] | None]:
    value = sample.value
    if sample.quality != "good" or value is None:
        return None, None, None
    if channel.field.is_array:
        return None, None, [float(each) for each in value]
    return (None, storable(value), None) if isinstance(value, str) else (float(value), str(value).lower(), None)


class Mirror:
    """For one connection. Whoever uses that holds `turn`."""

    def __init__(self, gateway: Gateway, connection: Connection) -> None:
        self.turn = asyncio.Lock()
        self._gateway = gateway
        self._connection = connection
        self._shown: dict[str, _Shown] = {}
        self._directory: object = None
        self._devils: list[tuple[Any, ...]] | None = None

    async def _many(self, statement: str, rows: Sequence[Sequence[Any]]) -> None:
        if rows:
            async with self._connection.cursor() as cursor:
                await cursor.executemany(statement, rows)

    async def sweep(self) -> None:
        """Bring everything up to date."""
        reader = self._gateway.reader
        directory = reader.directory()
        devils = [(e.cpu, str(e.state), e.elements, e.restarts) for e in cpu_statuses(reader) if e.role == "DEVIL"]
        if directory is not self._directory or devils != self._devils:
            async with self.turn, self._connection.transaction():
                await self._connection.execute("DELETE FROM plant._devils")
                await self._many("INSERT INTO plant._devils VALUES (%s, %s, %s, %s)", devils)
                if directory is not self._directory:
                    gone = "DELETE FROM plant.elements WHERE element NOT IN (SELECT unnest(%s::text[]))"
                    await self._connection.execute(gone, [list(directory.elements)])
                    self._shown = {name: each for name, each in self._shown.items() if name in directory.elements}
            self._directory, self._devils = directory, devils
        names = iter(directory.elements)
        while batch := list(itertools.islice(names, _IN_A_TURN)):
            async with self.turn:
                await self.refresh(batch)
            await asyncio.sleep(0)

    async def refresh(self, names: Iterable[str]) -> None:
        new, rows = {}, []
        for name in names:
            with contextlib.suppress(DanteError):  # not described yet, or gone
                view = self._gateway.channels.view(name)
                if name not in self._shown or self._shown[name].view is not view:
                    new[name] = self._shown[name] = _Shown(view, self._gateway.channels.of(name).values())
            if name in self._shown:
                rows += self._changes(name, self._shown[name])
        if rows:
            async with self._connection.transaction():
                await self._describe(new)
                await self._many(_STORE_VALUE, rows)

    def _changes(self, name: str, shown: _Shown) -> list[tuple[Any, ...]]:
        record, rows = self._gateway.channels.record(name), []
        for channel in shown.channels if record is not shown.record else ():
            sample = channel.sample(record)
            sample = sample if sample.quality == "good" else sample._replace(value=None)
            is_read = channel.kind == "reading" and sample.quality == "good"
            at, field = channel.time_of(record) if is_read else time.time(), channel.field.name
            is_new_measurement = is_read and channel.is_on_demand and at != shown.times.get(field)
            if is_new_measurement or not same(shown.samples.get(field), sample):
                shown.samples[field], shown.times[field] = sample, at
                rows.append((channel.name, *_columns(channel, sample), sample.quality, storable(sample.reason), at))
        shown.record = record
        return rows

    async def _describe(self, new: dict[str, _Shown]) -> None:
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
        await self._many("DELETE FROM plant.elements WHERE element = %s", [(name,) for name in new])
        await self._many("INSERT INTO plant.elements VALUES (%s, %s, %s, %s, %s, %s, %s)", elements)
        await self._many("INSERT INTO plant.groups VALUES (%s, %s)", groups)
        await self._many(f"INSERT INTO plant.channels VALUES ({', '.join(['%s'] * 11)})", channels)
