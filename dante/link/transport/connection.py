"""The connection to a NATS server, and to the next one when that fails."""

import asyncio
import contextlib
import itertools
import ssl
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from nats.errors import Error

from dante.errors import PlantError
from dante.link.credentials import tls_context
from dante.link.plan import LinkPlan
from dante.link.transport.direct import DirectClient
from dante.mailbox.central import beat_interval
from dante.plant.hosts import credential_file
from dante.plant.settings.link import is_loopback

_FAILURES = (OSError, Error, TimeoutError, ValueError, PlantError)
_CLOSE_PATIENCE = 0.2
_MOST_PENDING = 32 << 20
# A host's greeting goes in one message. All else is cut to what the server takes.
_LEAST_PAYLOAD = 16 << 10
_CREDENTIAL = "`dante link init` at the centre writes each host's, and the server's configuration that goes with them."
_REFUSALS = {
    "permissions": "It is another host's, or the plant has another name here. Copy the right one from the centre.",
    "authorization": "If it is new, have the server reload (SIGHUP). If it is old, copy it from the centre again.",
    "alert": _CREDENTIAL,
    "secure connection": _CREDENTIAL,
}


class _SmallPayloadError(ValueError):
    """The server's max_payload, which is the argument, is too small."""


def _explain(url: str, error: BaseException, credential: Path) -> tuple[str, bool]:
    """Why there is no connection, and whether that is a refusal."""
    if isinstance(error, _SmallPayloadError):
        needed = f"and the link needs {_LEAST_PAYLOAD}. Raise it in the server's configuration."
        return f"The server at {url} has a max_payload of {error} bytes, {needed}", True
    said = str(error).removeprefix("nats: ").strip("'") or "it does not answer"
    if isinstance(error, ssl.SSLCertVerificationError) and not credential.exists():
        return f"The server at {url} demands a credential, and {credential} is missing. {_CREDENTIAL}", True
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"The server at {url} is not one that this host's credential trusts: {error.verify_message}.", True
    if way_out := next((advice for word, advice in _REFUSALS.items() if word in said.lower()), ""):
        return f"The server at {url} refuses this host's credential ({said[:120]}). {way_out}", True
    return f"The server at {url} cannot be reached: {said[:120]}.", False


class NatsConnection:
    """The client's own reconnecting is off: it would keep messages back, and try servers that nobody has named."""

    def __init__(
        self,
        plan: LinkPlan,
        subjects: Sequence[str],
        receive: Callable[[str, bytes], None],
        tell: Callable[[tuple[str, bool] | None], None],
    ) -> None:
        self._plan = plan
        self._credential = credential_file(Path(plan.folder), plan.host)
        self._subjects = subjects
        self._receive = receive
        self._tell = tell
        self._client: DirectClient | None = None
        self.max_payload = _LEAST_PAYLOAD  # of the server that was reached last
        self._pause = beat_interval(plan.timeout)
        # With other servers to turn to, a silent one is left while the sessions can still be saved.
        self._patience = plan.timeout / (4 if len(plan.urls) > 1 else 1)

    def publish(self, packets: list[tuple[str, bytes]]) -> None:
        """What cannot be sent now is dropped. A session sends it again if it is still wanted."""
        if self._client is not None:
            self._client.publish_now(packets, _MOST_PENDING)

    async def keep(self) -> None:
        refusal = None
        for turn, url in enumerate(itertools.cycle(self._plan.urls), 1):
            client = DirectClient()
            try:
                await self._serve(client, url)
            except _FAILURES as error:
                outage = _explain(url, error, self._credential)
                # A refusal is the news, whatever other servers are away.
                refusal = outage if outage[1] else None if self._client or len(self._plan.urls) == 1 else refusal
                self._client = None
                self._tell(refusal or outage)
            finally:
                await self._discard(client)
            if turn % len(self._plan.urls) == 0:
                await asyncio.sleep(4 * self._pause if refusal else self._pause / 2)

    async def _serve(self, client: DirectClient, url: str) -> None:
        """Raises why the connection has ended."""
        errors: list[Exception] = []
        broken = asyncio.Event()

        async def note(error: Exception) -> None:
            errors.append(error)
            broken.set()

        async def closed() -> None:
            broken.set()

        is_secure = self._credential.exists() or not is_loopback(url)
        connecting = asyncio.ensure_future(
            client.connect(
                url,
                name=f"DANTE {self._plan.host}",
                tls=tls_context(self._credential) if is_secure else None,
                error_cb=note,
                closed_cb=closed,
                allow_reconnect=False,
                max_reconnect_attempts=1,
                no_echo=True,
            )
        )
        # After a failure the client would wait and try the same server again.
        failing = asyncio.ensure_future(broken.wait())
        try:
            await asyncio.wait([connecting, failing], timeout=2 * self._patience, return_when=asyncio.FIRST_COMPLETED)
            if not connecting.done():
                raise errors[0] if errors else TimeoutError()
            connecting.result()
            if client.max_payload < _LEAST_PAYLOAD:
                raise _SmallPayloadError(client.max_payload)
            self.max_payload = client.max_payload
            client.hand_messages_to(self._receive)
            for subject in self._subjects:
                await client.subscribe(subject)
            while not broken.is_set():
                await self._ping(client, failing)
                if self._client is None and not broken.is_set():
                    self._client = client
                    self._tell(None)
                await asyncio.wait([failing], timeout=self._pause)
            raise errors[0] if errors else client.last_error or ConnectionResetError("it has closed the connection")
        finally:
            connecting.cancel()
            failing.cancel()

    async def _ping(self, client: DirectClient, failing: "asyncio.Future[Any]") -> None:
        pong = asyncio.ensure_future(client.flush(3600))
        try:
            # In two halves: if this process was itself held up, the answer is read in the second.
            for _ in range(2):
                await asyncio.wait([pong, failing], timeout=self._patience / 2, return_when=asyncio.FIRST_COMPLETED)
            if pong.done():
                pong.result()
            elif not failing.done():
                raise TimeoutError
        finally:
            pong.cancel()

    @staticmethod
    async def _discard(client: DirectClient) -> None:
        # A server that does not read would keep an orderly close waiting for ever.
        client.abort()
        with contextlib.suppress(Exception):
            await asyncio.wait_for(client.close(), _CLOSE_PATIENCE)

    async def drain(self) -> None:
        with contextlib.suppress(*_FAILURES):
            if self._client is not None:
                await asyncio.wait_for(self._client.flush(), _CLOSE_PATIENCE)
