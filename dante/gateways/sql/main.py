"""The SQL gateway's main loop: connect to the store, serve while the connection lasts, and connect again."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator

import psycopg

from dante.gateways.gateway import Gateway
from dante.gateways.sql.requests import RequestHandler
from dante.gateways.sql.schema import REQUESTS_CHANNEL, SqlConnection, fetch_value, install
from dante.gateways.sql.tables import SqlTables
from dante.plant.settings.store import without_secrets
from dante.store.backends import postgres
from dante.store.database import StoreError
from dante.store.retention import REQUESTS_RETENTION_NS, expired_ranges
from dante.store.schema import read_fact
from dante.system.backoff import Backoff

_FIRST_DELAY, _LONGEST_DELAY = 0.2, 3.0  # between attempts to connect
_RENEW_INTERVAL = 0.5
_MIN_LEASE = 3.0
_GATEWAY_LOCK = int.from_bytes(b"DANTE213")
_PRUNE_INTERVAL = 3600.0
_PRUNE = "DELETE FROM plant.requests WHERE extract(epoch FROM ended_at) BETWEEN %s AND %s"
_END_LEASE = "UPDATE plant.gateway SET good_until = '-infinity'"
# A request that is older than `started_at` expires. So `started_at` must follow a clock that is set back.
_RENEW = """
UPDATE plant.gateway
SET good_until = clock_timestamp() + make_interval(secs => %s), started_at = least(started_at, clock_timestamp())
"""


async def serve(gateway: Gateway) -> None:
    """Serve the schema `plant` until this task is cancelled."""
    requests, backoff = RequestHandler(gateway), Backoff(_FIRST_DELAY, _LONGEST_DELAY)
    backoff.fail()  # the first delay is only for a connection that has worked
    while True:
        began = time.monotonic()
        try:
            await asyncio.to_thread(postgres.refuse_pooler, gateway.store)
            async with _connected(gateway.store) as connection, _connected(gateway.store) as listener:
                await _SqlSession(gateway, requests, connection).run(listener)
        except psycopg.Error as error:
            _report_failure(gateway, postgres.describe_error(error, gateway.store))
        if time.monotonic() - began > _LONGEST_DELAY:
            backoff.reset()
        await asyncio.sleep(backoff.fail())


def _report_failure(gateway: Gateway, reason: str) -> None:
    gateway.report_state(False, f"It cannot use {without_secrets(gateway.store)}, and keeps trying: {reason}.")


@contextlib.asynccontextmanager
async def _connected(store: str) -> AsyncIterator[SqlConnection]:
    connection = await psycopg.AsyncConnection.connect(autocommit=True, **postgres.connection_options(store))
    try:
        await connection.execute(postgres.SESSION_SETUP)
        yield connection
    finally:
        await connection.close()


def _expired_times(store: str) -> list[tuple[int, int]]:
    """Return the ranges of time whose requests may be deleted.

    The Logger's tables say whether the clock can be trusted: see `store.retention`.
    """
    with (
        contextlib.suppress(StoreError),
        contextlib.closing(postgres.PostgresDatabase(store, writer=False)) as database,
        database.transaction(),
    ):
        if database.has_table("spans") and (steady := read_fact(database, "steady")):
            return list(expired_ranges(database, REQUESTS_RETENTION_NS, time.time_ns(), steady))
    return []


class _SqlSession:
    """The gateway's work for as long as one connection lasts.

    It keeps renewing a lease in the table `plant.gateway`. When that runs out, clients see every value as stale.
    """

    def __init__(self, gateway: Gateway, requests: RequestHandler, connection: SqlConnection) -> None:
        self._gateway = gateway
        self._requests = requests
        self._connection = connection
        self._tables = SqlTables(gateway, connection)
        self._notified = asyncio.Event()
        self._lease = max(gateway.reader.file.central.timeout, _MIN_LEASE)
        self._renewed_at = 0.0

    async def run(self, listener: SqlConnection) -> None:
        """Serve until a connection fails or this task is cancelled. `listener` is only for notifications."""
        await self._begin(listener)
        loops = (
            self._listen_forever(listener),
            self._claim_forever(),
            self._renew_lease_forever(),
            self._report_state_forever(),
            self._update_tables_forever(),
            self._prune_forever(),
            self._requests.write_back_forever(self._connection, self._tables),
        )
        tasks = [asyncio.create_task(loop) for loop in loops]
        is_exiting = True
        try:
            await asyncio.gather(*tasks)
        except psycopg.Error as error:
            is_exiting = False
            # Report it now, because the steps below may wait for the server.
            _report_failure(self._gateway, postgres.describe_error(error, self._gateway.store))
            raise
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
            with contextlib.suppress(psycopg.Error):
                await self._connection.execute(_END_LEASE)
                await self._requests.write_back(self._connection, self._tables)
                await self._requests.fail_running(self._connection, all_of_them=is_exiting)

    async def _begin(self, listener: SqlConnection) -> None:
        """Take the gateway's lock, install the schema, end what an earlier gateway has left, and fill the tables."""
        connection = self._connection
        await connection.execute("SET lock_timeout = '2s'")  # enough for a killed gateway's last commit
        try:
            await fetch_value(connection, "SELECT pg_advisory_lock(%s)", _GATEWAY_LOCK)
        except psycopg.errors.LockNotAvailable:
            raise psycopg.OperationalError("another SQL gateway serves it; give each plant its own database") from None
        await install(connection)
        await listener.execute(f"LISTEN {REQUESTS_CHANNEL}")
        await self._gateway.wait_for_descriptions()
        async with connection.transaction():
            await connection.execute(_END_LEASE)
            await connection.execute("DELETE FROM plant._values")
            await self._requests.fail_running(connection, all_of_them=False)
        await self._tables.update_all()
        await connection.execute("UPDATE plant.gateway SET started_at = clock_timestamp()")
        await self._renew_lease()
        await self._requests.claim(connection)

    async def _report_state_forever(self) -> None:
        """Report that the gateway serves only while its lease holds. A server that hangs does not renew the lease."""
        store = without_secrets(self._gateway.store)
        while True:
            if time.monotonic() - self._renewed_at < self._lease:
                self._gateway.report_state(True, f"It serves the schema plant of {store}.")
            else:
                _report_failure(self._gateway, "the server does not answer")
            await asyncio.sleep(_RENEW_INTERVAL)

    async def _listen_forever(self, listener: SqlConnection) -> None:
        async for _ in listener.notifies():
            self._notified.set()

    async def _claim_forever(self) -> None:
        while True:
            await self._notified.wait()
            self._notified.clear()
            async with self._tables.lock:
                await self._requests.claim(self._connection)

    async def _renew_lease(self) -> None:
        asked_at = time.monotonic()
        await self._connection.execute(_RENEW, [self._lease])
        self._renewed_at = asked_at

    async def _renew_lease_forever(self) -> None:
        while True:
            await asyncio.sleep(_RENEW_INTERVAL)
            async with self._tables.lock:
                await self._renew_lease()

    async def _update_tables_forever(self) -> None:
        """Update the tables once a period, but for no more than half of the time."""
        while True:
            began = time.monotonic()
            await self._tables.update_all()
            took = time.monotonic() - began
            await asyncio.sleep(max(self._gateway.settings["period"] - took, took))

    async def _prune_forever(self) -> None:
        while True:
            for since, before in await asyncio.to_thread(_expired_times, self._gateway.store):
                async with self._tables.lock:
                    await self._connection.execute(_PRUNE, [since / 1e9, before / 1e9])
            await asyncio.sleep(_PRUNE_INTERVAL)
