"""The rows of `plant.requests`, from their claim to their outcome."""

import asyncio
import time
from typing import NamedTuple

from dante.errors import Code, CommandError, DanteError, StaleError, UnknownNameError
from dante.gateways.gateway import Gateway
from dante.gateways.sql.schema import SqlConnection, storable
from dante.gateways.sql.tables import SqlTables
from dante.gateways.writers import OutsideWriter, refusal
from dante.mailbox.messages import DEMAND, split_parameters

_STATES: dict[str, str] = {Code.SUPERSEDED: "superseded", Code.COMMAND_EXPIRED: "expired"}
# A DEVIL's count can be neither read nor taken back, so a long one is asked for in parts that last about this long.
_PART_SECONDS = 0.25
_EXPIRE = """
UPDATE plant.requests SET state = 'expired', code = %s, detail = CASE WHEN requested_at > clock_timestamp()
    THEN 'Its age is not known, because the clock was set back.' WHEN requested_at < started_at
    THEN 'The SQL gateway was not running when it was made.' ELSE 'It was too old when the SQL gateway got it.' END
FROM plant.gateway WHERE ended_at IS NULL AND state = 'waiting'
    AND requested_at NOT BETWEEN greatest(started_at, clock_timestamp() - make_interval(secs => %s))
    AND clock_timestamp()
"""
_CLAIM = """
UPDATE plant.requests SET state = 'running'
FROM plant.gateway WHERE ended_at IS NULL AND state = 'waiting' AND requested_at >= started_at
RETURNING requested_at, id, role, channel, value, count, extract(epoch FROM clock_timestamp() - requested_at)::float8
"""
_FAIL_RUNNING = """
UPDATE plant.requests SET state = 'failed', code = %s, detail = 'The SQL gateway stopped before its end was known.'
WHERE ended_at IS NULL AND state = 'running' AND id <> ALL (%s::bigint[])
"""
_WRITE_BACK = "UPDATE plant.requests SET (state, code, detail, count) = (%s, %s, %s, %s) WHERE id = %s"


class SqlRequest(NamedTuple):
    id: int
    role: str
    element: str
    field: str
    value: str | None
    remaining: int | None  # measurements
    not_after: float  # monotonic

    @property
    def subject(self) -> tuple[str, str, str | None]:
        """A newer request with the same subject takes this one's place. One role never displaces another."""
        return self.role, self.element, self.field if self.remaining is None else None


class RequestHandler:
    """It outlives a connection, so that the outcome of a command that ends while the store is away is kept."""

    def __init__(self, gateway: Gateway) -> None:
        self._gateway = gateway
        self._open: set[int] = set()  # claimed, and with no outcome in the table yet
        self._counting: dict[object, int] = {}
        self._unwritten: dict[int, tuple[SqlRequest, CommandError | None, bool]] = {}
        self._has_unwritten = asyncio.Event()

    async def fail_running(self, connection: SqlConnection, all_of_them: bool) -> None:
        """End the running requests that an earlier gateway has left, or this one's too."""
        await connection.execute(_FAIL_RUNNING, [Code.OUTCOME_UNKNOWN.value, [] if all_of_them else list(self._open)])
        self._has_unwritten.set()

    async def claim(self, connection: SqlConnection) -> None:
        """A request is marked before it is sent, so that none can run twice."""
        patience = self._gateway.settings["expire_after"]
        await connection.execute(_EXPIRE, [Code.COMMAND_EXPIRED.value, patience])
        asked_at, newest = time.monotonic(), dict[object, SqlRequest]()
        for _, id_, role, channel, value, count, age in sorted(await (await connection.execute(_CLAIM)).fetchall()):
            element, _, field = channel.partition(".")
            request = SqlRequest(id_, role, element.upper(), field, value, count, asked_at + patience - age)
            self._open.add(id_)
            if older := newest.pop(request.subject, None):
                self._record_outcome(older, _superseded(), ended=True)
            newest[request.subject] = request
        for request in newest.values():
            if request.remaining is not None:
                self._counting[request.subject] = request.id
            self._gateway.spawn(self._serve(request))

    def _record_outcome(self, request: SqlRequest, error: CommandError | None, ended: bool) -> None:
        self._unwritten[request.id] = (request, error, ended)
        self._has_unwritten.set()

    async def write_back_forever(self, connection: SqlConnection, mirror: SqlTables) -> None:
        while True:
            await self._has_unwritten.wait()
            self._has_unwritten.clear()
            await self.write_back(connection, mirror)

    async def write_back(self, connection: SqlConnection, mirror: SqlTables) -> None:
        async with mirror.lock:
            batch, rows = dict(self._unwritten), []
            for request, error, ended in batch.values():
                state = _STATES.get(error.code, "failed") if error else "done" if ended else "running"
                rows.append(
                    (state, error and error.code, error and storable(error.detail), request.remaining, request.id)
                )
            # The values first: whoever hears of an outcome reads what it has left.
            known = self._gateway.reader.directory().elements
            await mirror.update_elements({each.element for each, _, _ in batch.values() if each.element in known})
            async with connection.transaction(), connection.cursor() as cursor:
                await cursor.executemany(_WRITE_BACK, rows)
            for id_, written in batch.items():
                if self._unwritten.get(id_) is written:
                    del self._unwritten[id_]
                if written[2]:
                    self._open.discard(id_)

    async def _serve(self, request: SqlRequest) -> None:
        error: CommandError | None = refusal(Code.OUTCOME_UNKNOWN, "The SQL gateway stopped before its end was known.")
        try:
            with self._gateway.writers.writer(request.role, request.role) as writer:
                if request.remaining is None:
                    await self._set(writer, request)
                else:
                    self._check_count(request)
                    part = 1
                    while request.remaining:
                        if self._counting.get(request.subject) != request.id:
                            raise _superseded()
                        began, part = time.monotonic(), min(part, request.remaining)
                        await (await writer.send(DEMAND, request.element, part, not_after=request.not_after))
                        request = request._replace(remaining=request.remaining - part, not_after=float("inf"))
                        self._record_outcome(request, None, ended=False)
                        part = 2 * part if time.monotonic() - began < _PART_SECONDS else max(part // 2, 1)
            error = None
        except DanteError as failure:
            error = _as_command_error(failure)
        finally:
            if self._counting.get(request.subject) == request.id:
                del self._counting[request.subject]
            self._record_outcome(request, error, ended=True)

    def _check_count(self, request: SqlRequest) -> None:
        if request.field:
            self._gateway.channels.find(request.element, request.field)
        if not self._gateway.channels.view(request.element).element_class.on_demand:
            raise refusal(Code.SERVICE_NOT_FOUND, f"{request.element} measures nothing on demand.")

    async def _set(self, writer: OutsideWriter, request: SqlRequest) -> None:
        channels, element = self._gateway.channels, request.element
        if service := channels.view(element).element_class.service(request.field):
            try:
                parameters = split_parameters(request.value or "")
            except ValueError as error:
                raise refusal(Code.BAD_PARAMETER, f"{element}: {error}.") from None
            ticket = await writer.send(service.code, element, *parameters, not_after=request.not_after)
        else:
            channel = channels.find(element, request.field)
            if channel.setter is None:
                raise refusal(Code.SERVICE_NOT_FOUND, f"No service sets {channel.name}.")
            if request.value is None:
                raise refusal(Code.BAD_PARAMETER, f"A request for {channel.name} needs a value or a count.")
            code = channel.setter.code
            ticket = await writer.send(code, element, request.value, latest=True, not_after=request.not_after)
        await ticket


def _superseded() -> CommandError:
    return refusal(Code.SUPERSEDED, "A newer request took its place.")


def _as_command_error(error: DanteError) -> CommandError:
    if isinstance(error, CommandError):
        return error
    if isinstance(error, UnknownNameError):
        return refusal(Code.BAD_ELEMENT_NAME, str(error).removeprefix(f"{Code.BAD_ELEMENT_NAME}: "))
    return refusal(Code.CPU_NOT_ALIVE if isinstance(error, StaleError) else Code.OUTCOME_UNKNOWN, str(error))
