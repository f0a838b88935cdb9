"""The SQL gateway's main loop: one visit to the store after another, each for as long as the connection lasts."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator

import psycopg

from dante.gateways.process import Gateway
from dante.gateways.sql.mirror import Mirror
from dante.gateways.sql.requests import Requests
from dante.gateways.sql.schema import REQUESTS_CHANNEL, Connection, install, value_of
from dante.plant.store_setting import scrubbed, without_secrets
from dante.store.postgres import SESSION, connection_options

_FIRST_DELAY, _LONGEST_DELAY = 0.2, 3.0
_BEAT_EVERY = 0.5
_SHORTEST_LEASE = 3.0
_GATEWAYS_LOCK = int.from_bytes(b"DANTE213")
_PRUNE_EVERY = 3600.0
_PRUNE = "DELETE FROM plant.requests WHERE ended_at < now() - interval '7 days'"


async def serve(gateway: Gateway) -> None:
    requests, delay = Requests(gateway), _FIRST_DELAY
    while True:
        began = time.monotonic()
        try:
            async with _connected(gateway.store) as connection, _connected(gateway.store) as listener:
                await _Visit(gateway, requests, connection, listener).run()
        except psycopg.Error as error:
            said = scrubbed(str(error), gateway.store).strip().partition("\n")[0].rstrip(".")
            gateway.show(False, f"It cannot use {without_secrets(gateway.store)}, and keeps trying: {said}.")
        delay = _FIRST_DELAY if time.monotonic() - began > _LONGEST_DELAY else min(2 * delay, _LONGEST_DELAY)
        await asyncio.sleep(delay)


@contextlib.asynccontextmanager
async def _connected(store: str) -> AsyncIterator[Connection]:
    connection = await psycopg.AsyncConnection.connect(autocommit=True, **connection_options(store))
    try:
        await connection.execute(SESSION)
        yield connection
    finally:
        await connection.close()


class _Visit:
    def __init__(self, gateway: Gateway, requests: Requests, connection: Connection, listener: Connection) -> None:
        self._gateway = gateway
        self._requests = requests
        self._connection = connection
        self._listener = listener
        self._mirror = Mirror(gateway, connection)
        self._notified = asyncio.Event()

    async def run(self) -> None:
        await self._begin()
        loops = (self._listen(), self._claim(), self._beat(), self._follow_plant(), self._prune())
        writing_back = self._requests.keep_writing_back(self._connection, self._mirror)
        tasks = [asyncio.create_task(each) for each in (*loops, writing_back)]
        leaving = True
        try:
            await asyncio.gather(*tasks)
        except psycopg.Error:
            leaving = False
            raise
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
            with contextlib.suppress(psycopg.Error):
                await self._connection.execute("UPDATE plant.gateway SET good_until = '-infinity'")
                await self._requests.write_back(self._connection, self._mirror)
                await self._requests.give_up(self._connection, all_of_them=leaving)

    async def _begin(self) -> None:
        connection = self._connection
        await connection.execute("SET lock_timeout = '2s'")  # which also waits out a killed gateway's last commit
        try:
            await value_of(connection, "SELECT pg_advisory_lock(%s)", _GATEWAYS_LOCK)
        except psycopg.errors.LockNotAvailable:
            raise psycopg.OperationalError("another SQL gateway serves it; give each plant its own database") from None
        await install(connection)
        await self._listener.execute(f"LISTEN {REQUESTS_CHANNEL}")
        await self._gateway.wait_for_descriptions()
        async with connection.transaction():
            await connection.execute("UPDATE plant.gateway SET good_until = '-infinity'")
            await connection.execute("DELETE FROM plant._values")
            await self._requests.give_up(connection, all_of_them=False)
        await self._mirror.sweep()
        await connection.execute("UPDATE plant.gateway SET started_at = clock_timestamp()")
        await self._renew_lease()
        await self._requests.claim(connection)
        self._gateway.show(True, f"It serves the schema plant of {without_secrets(self._gateway.store)}.")

    async def _listen(self) -> None:
        async for _ in self._listener.notifies():
            self._notified.set()

    async def _claim(self) -> None:
        while True:
            await self._notified.wait()
            self._notified.clear()
            async with self._mirror.turn:
                await self._requests.claim(self._connection)

    async def _renew_lease(self) -> None:
        lease = max(self._gateway.reader.file.central.timeout, _SHORTEST_LEASE)
        renew = "UPDATE plant.gateway SET good_until = clock_timestamp() + make_interval(secs => %s)"
        await self._connection.execute(renew, [lease])

    async def _beat(self) -> None:
        while True:
            await asyncio.sleep(_BEAT_EVERY)
            async with self._mirror.turn:
                await self._renew_lease()

    async def _follow_plant(self) -> None:
        while True:
            began = time.monotonic()
            await self._mirror.sweep()
            took = time.monotonic() - began
            await asyncio.sleep(max(self._gateway.settings["period"] - took, took))

    async def _prune(self) -> None:
        while True:
            async with self._mirror.turn:
                await self._connection.execute(_PRUNE)
            await asyncio.sleep(_PRUNE_EVERY)
