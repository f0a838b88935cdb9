"""Keeps a connection to one of the plant's NATS servers, and moves to the next server when that fails."""

import asyncio
import contextlib
import itertools
import ssl
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from dante.errors import PlantError
from dante.link.credentials import tls_context
from dante.link.plan import LinkPlan
from dante.link.transport.nats_client import NatsClient, Receive
from dante.mailbox.central import beat_interval
from dante.mailbox.hosts import LinkState
from dante.mailbox.layouts import KIB
from dante.plant.hosts import credential_file
from dante.plant.settings.link import is_loopback

_FAILURES = (OSError, ValueError, PlantError)
_CONNECT_TIMEOUT = 2.0
_FLUSH_TIMEOUT = 0.2
# A host's JOIN must fit in one message. Everything else is cut into pieces that the server takes.
_LEAST_PAYLOAD = 16 * KIB
_INIT_HINT = "`dante link init` at the centre writes each host's, and the server's configuration that goes with them."
# A word in the server's error, and the remedy.
_REFUSALS = {
    "permissions": "It is another host's, or the plant has another name here. Copy the right one from the centre.",
    "authorization": "If it is new, have the server reload (SIGHUP). If it is old, copy it from the centre again.",
    "alert": _INIT_HINT,
    "secure connection": _INIT_HINT,
}


class Outage(NamedTuple):
    """Why there is no connection to a server. The state is REFUSED if a person must mend the cause."""

    reason: str
    state: LinkState = LinkState.DOWN


class _SmallPayloadError(ValueError):
    """The server's max_payload, which is the argument, is too small."""


def _explain(url: str, error: BaseException, credential: Path) -> Outage:
    server, cause = f"The server at {url}", str(error) or "it does not answer"
    if isinstance(error, _SmallPayloadError):
        remedy = "Raise it in the server's configuration."
        reason = f"{server} has a max_payload of {error} bytes, and the link needs {_LEAST_PAYLOAD}. {remedy}"
    elif isinstance(error, ssl.SSLCertVerificationError) and not credential.exists():
        reason = f"{server} demands a credential, and {credential} is missing. {_INIT_HINT}"
    elif isinstance(error, ssl.SSLCertVerificationError):
        reason = f"{server} is not one that this host's credential trusts: {error.verify_message}."
    elif remedy := next((remedy for word, remedy in _REFUSALS.items() if word in cause.lower()), ""):
        reason = f"{server} refuses this host's credential ({cause[:120]}). {remedy}"
    else:
        return Outage(f"{server} cannot be reached: {cause[:120]}.")
    return Outage(reason, LinkState.REFUSED)


class NatsConnection:
    """This host's connection to the servers in `plan.urls`. It uses no other server, whatever a cluster advertises.

    `receive` gets each message on `subjects`. `on_change` gets an `Outage` after each failure, and None when there is
    a connection again.
    """

    def __init__(
        self, plan: LinkPlan, subjects: Sequence[str], receive: Receive, on_change: Callable[[Outage | None], None]
    ) -> None:
        self._plan = plan
        self._credential = credential_file(Path(plan.folder), plan.host)
        self._subjects = subjects
        self._receive = receive
        self._on_change = on_change
        self._client: NatsClient | None = None
        self.max_payload = _LEAST_PAYLOAD  # of the server that was reached last
        self._interval = beat_interval(plan.timeout)
        # If there are other servers, leave a silent one early enough to save the sessions.
        self._ping_timeout = plan.timeout / (4 if len(plan.urls) > 1 else 1)

    def publish(self, subject: str, packet: bytes) -> None:
        """Send a packet, or drop it if that is not possible now. A session repeats it if it is still needed."""
        if self._client is not None:
            self._client.publish(subject, packet)

    async def run(self) -> None:
        """Try the servers in turn for ever, with a pause after each round."""
        urls, refusal = self._plan.urls, None
        for attempt, url in enumerate(itertools.cycle(urls), 1):
            client = NatsClient()
            try:
                await self._stay_connected(client, url)
            except _FAILURES as error:
                outage = _explain(url, error, self._credential)
                # One server's refusal is shown even while other servers cannot be reached.
                if outage.state is LinkState.REFUSED:
                    refusal = outage
                elif self._client is not None or len(urls) == 1:
                    refusal = None
                self._client = None
                self._on_change(refusal or outage)
            finally:
                client.abort()
            if attempt % len(urls) == 0:
                await asyncio.sleep(4 * self._interval if refusal else self._interval / 2)

    async def _stay_connected(self, client: NatsClient, url: str) -> None:
        """Connect to one server and keep pinging it. This ends only by raising why the connection has failed."""
        tls = tls_context(self._credential) if self._credential.exists() or not is_loopback(url) else None
        async with asyncio.timeout(2 * self._ping_timeout):
            await client.connect(url, f"DANTE {self._plan.host}", tls, _CONNECT_TIMEOUT)
        if client.max_payload < _LEAST_PAYLOAD:
            raise _SmallPayloadError(client.max_payload)
        await client.subscribe(self._subjects, self._receive)
        await client.ping(self._ping_timeout)
        self._client, self.max_payload = client, client.max_payload
        self._on_change(None)
        while True:
            await client.idle(self._interval)
            await client.ping(self._ping_timeout)

    async def flush(self) -> None:
        """Give the last packets a moment to reach the server."""
        with contextlib.suppress(*_FAILURES):
            if self._client is not None:
                await self._client.ping(_FLUSH_TIMEOUT)
