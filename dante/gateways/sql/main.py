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
from dante.store.database import StoreError
from dante.store.postgres import SESSION, Postgres, connection_options, refuse_pooler
from dante.store.retention import REQUESTS_KEPT_FOR, expired_ranges
from dante.store.schema import fact

_FIRST_DELAY, _LONGEST_DELAY = 0.2, 3.0
_BEAT_EVERY = 0.5
_SHORTEST_LEASE = 3.0
_GATEWAYS_LOCK = int.from_bytes(b"DANTE213")
_PRUNE_EVERY = 3600.0
_PRUNE = "DELETE FROM plant.requests WHERE extract(epoch FROM ended_at) BETWEEN %s AND %s"
# Requests are expired if they are older than `started_at`, which therefore has to follow a clock that is set back.
_RENEW = """
UPDATE plant.gateway
SET good_until = clock_timestamp() + make_interval(secs => %s), started_at = least(started_at, clock_timestamp())
"""


async def serve(gateway: Gateway) -> None:
    requests, delay = Requests(gateway), _FIRST_DELAY
    while True:
        began = time.monotonic()
        try:
            await asyncio.to_thread(refuse_pooler, gateway.store)
            async with _connected(gateway.store) as connection, _connected(gateway.store) as listener:
                await _Visit(gateway, requests, connection, listener).run()
        except psycopg.Error as error:
            _show_failure(gateway, error)
        delay = _FIRST_DELAY if time.monotonic() - began > _LONGEST_DELAY else min(2 * delay, _LONGEST_DELAY)
        await asyncio.sleep(delay)


def _show_failure(gateway: Gateway, error: psycopg.Error) -> None:
    said = scrubbed(str(error), gateway.store).strip().partition("\n")[0].rstrip(".")
    gateway.show(False, f"It cannot use {without_secrets(gateway.store)}, and keeps trying: {said}.")


@contextlib.asynccontextmanager
async def _connected(store: str) -> AsyncIterator[Connection]:
    connection = await psycopg.AsyncConnection.connect(autocommit=True, **connection_options(store))
    try:
        await connection.execute(SESSION)
        yield connection
    finally:
        await connection.close()


def _expired_times(store: str) -> list[tuple[int, int]]:
    """The ranges of time whose requests may be deleted. The Logger's tables know whether the clock can be trusted."""
    with (
        contextlib.suppress(StoreError),
        contextlib.closing(Postgres(store, writer=False)) as database,
        database.transaction(),
    ):
        if database.has_table("spans") and (steady := fact(database, "steady")):
            return list(expired_ranges(database, REQUESTS_KEPT_FOR, time.time_ns(), steady))
    return []


class _Visit:
    """The gateway's work for as long as one connection lasts."""

    def __init__(self, gateway: Gateway, requests: Requests, connection: Connection, listener: Connection) -> None:
        self._gateway = gateway
        self._requests = requests
        self._connection = connection
        self._listener = listener
        self._mirror = Mirror(gateway, connection)
        self._notified = asyncio.Event()
        self._lease = max(gateway.reader.file.central.timeout, _SHORTEST_LEASE)
        self._renewed_at = 0.0

    async def run(self) -> None:
        await self._begin()
        loops = (self._listen(), self._claim(), self._beat(), self._show_state(), self._follow_plant(), self._prune())
        writing_back = self._requests.keep_writing_back(self._connection, self._mirror)
        tasks = [asyncio.create_task(each) for each in (*loops, writing_back)]
        leaving = True
        try:
            await asyncio.gather(*tasks)
        except psycopg.Error as error:
            leaving = False
            _show_failure(self._gateway, error)  # now, because what follows may wait for the server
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

    async def _show_state(self) -> None:
        """It serves only while its clients see a lease, which a server that hangs does not renew."""
        store = without_secrets(self._gateway.store)
        while True:
            if time.monotonic() - self._renewed_at < self._lease:
                self._gateway.show(True, f"It serves the schema plant of {store}.")
            else:
                self._gateway.show(False, f"It cannot use {store}, and keeps trying: the server does not answer.")
            await asyncio.sleep(_BEAT_EVERY)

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
        asked_at = time.monotonic()
        await self._connection.execute(_RENEW, [self._lease])
        self._renewed_at = asked_at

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
            for since, before in await asyncio.to_thread(_expired_times, self._gateway.store):
                async with self._mirror.turn:
                    await self._connection.execute(_PRUNE, [since / 1e9, before / 1e9])
            await asyncio.sleep(_PRUNE_EVERY)
