"""The link's NATS client against a real server, and against servers that the test plays."""

import asyncio
import contextlib
import itertools
import signal
import socket

import nats
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dante.link.credentials import tls_context, write_link_files
from dante.link.transport.nats_client import NatsClient
from dante.plant.hosts import credential_file
from tests.harness import WAIT_TIMEOUT, frozen
from tests.network import LOOPBACK, NatsServer

FAILURES = (OSError, ValueError)


@pytest.fixture
def server(tmp_path):
    server = NatsServer(tmp_path)

    def start(settings=""):
        if server.configuration is None:
            server.configuration = tmp_path / "nats.conf"
            server.configuration.write_text(f'listen: "{LOOPBACK}:{server.port}"\n{settings}\n')
        server.start()
        return server

    server.start_with = start
    yield server
    server.kill()


@contextlib.asynccontextmanager
async def connected(url, tls=None, subjects=("a", "b")):
    """Yields a client, and a queue of the messages that it gets."""
    client, messages = NatsClient(), asyncio.Queue()
    try:
        await client.connect(url, "test", tls, WAIT_TIMEOUT)
        await client.subscribe(subjects, lambda *message: messages.put_nowait(message))
        await client.ping(WAIT_TIMEOUT)
        yield client, messages
    finally:
        client.abort()


def failure_of(url, tls=None, then=None):
    """Why connecting, or `then` after that, has failed."""

    async def main():
        async with connected(url, tls) as (client, _):
            if then:
                await then(client)

    with pytest.raises(FAILURES) as caught:
        asyncio.run(main())
    return caught.value


def assert_a_message_passes(url, tls=None):
    async def main():
        async with connected(url, tls) as (sender, _), connected(url, tls) as (_, messages):
            sender.publish("a", b"hello")
            return await asyncio.wait_for(messages.get(), WAIT_TIMEOUT)

    assert asyncio.run(main()) == ("a", b"hello")


def test_any_payload_arrives_whole_and_in_order_and_never_at_its_sender(server):
    payloads = [b"", b"PING\r\n", b"\r\nMSG forged 1 2\r\nhi\r\n", bytes(range(256)) * 4000, b"last"]

    async def main():
        async with connected(server.url) as (sender, echoes), connected(server.url) as (_, messages):
            for payload in payloads:
                sender.publish("a", payload)
            received = [await asyncio.wait_for(messages.get(), WAIT_TIMEOUT) for _ in payloads]
            await sender.ping(WAIT_TIMEOUT)
            return received, echoes.qsize()

    server.start_with()
    assert asyncio.run(main()) == ([("a", payload) for payload in payloads], 0)


def test_a_message_with_headers_is_skipped_and_one_with_a_reply_subject_is_not(server):
    async def main():
        async with connected(server.url) as (_, messages):
            other = await nats.connect(server.url)
            await other.publish("a", b"PING\r\n", headers={"some": "header"})
            await other.publish("a", b"hi", reply="inbox.7")
            await other.close()
            return await asyncio.wait_for(messages.get(), WAIT_TIMEOUT)

    server.start_with()
    assert asyncio.run(main()) == ("a", b"hi")


def test_the_servers_pings_are_answered(server):
    async def main():
        async with connected(server.url) as (client, _):
            while server.log().count("<<- [PONG]") < 3:
                await client.idle(0.02)

    server.start_with('ping_interval: "100ms"\nping_max: 10\ntrace: true')
    asyncio.run(asyncio.wait_for(main(), WAIT_TIMEOUT))


def test_a_frozen_server_is_noticed_by_a_ping(server):
    async def ping_while_frozen(client):
        with frozen(server.process.pid):
            await client.ping(0.1)

    assert isinstance(failure_of(server.start_with().url, then=ping_while_frozen), TimeoutError)


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGTERM, signal.SIGUSR2], ids=["killed", "ended", "lame duck"])
def test_a_server_that_goes_away_ends_the_connection(server, stop):
    async def stop_and_wait(client):
        server.process.send_signal(stop)
        await client.idle(WAIT_TIMEOUT)

    server.start_with('lame_duck_grace_period: "10ms"\nlame_duck_duration: "30s"')
    assert isinstance(failure_of(server.url, then=stop_and_wait), ConnectionError)


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ("authorization { token: secret }", "authorization violation"),
        (
            'no_auth_user: u\nauthorization { users: [{user: u, permissions: {subscribe: "a"}}] }',
            "permissions violation",
        ),
    ],
)
def test_the_servers_refusal_is_passed_on_in_its_words(server, settings, said):
    assert said in str(failure_of(server.start_with(settings).url)).lower()


def test_a_client_with_a_credential_never_goes_on_without_tls(server, tmp_path):
    write_link_files(tmp_path, "test", [server.url], [])
    server.start_with()
    for url, tls in [(server.url, tls_context(credential_file(tmp_path, "centre"))), (f"tls{server.url[4:]}", None)]:
        assert "secure connection not available" in str(failure_of(url, tls))


@pytest.mark.parametrize("scheme", ["nats", "tls"])
@pytest.mark.parametrize("settings", ["", "allow_non_tls: true"])
def test_tls_works_wherever_the_server_offers_it_after_its_greeting(server, tmp_path, scheme, settings):
    write_link_files(tmp_path, "test", [server.url], [])
    pem = tmp_path / "link" / "server1" / "server.pem"
    server.start_with(f'tls {{\ncert_file: "{pem}"\nkey_file: "{pem}"\n}}\n{settings}')
    assert_a_message_passes(f"{scheme}://{LOOPBACK}:{server.port}/", tls_context(credential_file(tmp_path, "centre")))


@pytest.mark.parametrize(
    ("said", "cause"),
    [
        (b"SSH-2.0\r\n", "not a NATS server"),
        (b"INFO {}\r\nMSG a 1 99999999999\r\n", "impossible size"),
        (b"INFO {}\r\n" + b"x" * (2 << 20), "line with no end"),
    ],
    ids=["another protocol", "huge message", "endless line"],
)
def test_a_peer_that_breaks_the_protocol_is_left(said, cause):
    async def serve(reader, writer):
        with contextlib.closing(writer), contextlib.suppress(OSError):
            writer.write(said)
            await reader.read()

    async def main(listener):
        async with await asyncio.start_server(serve, sock=listener):
            await NatsClient().connect(f"nats://{LOOPBACK}:{listener.getsockname()[1]}", "test", None, WAIT_TIMEOUT)

    with socket.create_server((LOOPBACK, 0)) as listener, pytest.raises(FAILURES, match=cause):
        asyncio.run(main(listener))


LINES = st.sampled_from([b"PING\r\n", b"PONG\r\n", b"+OK\r\n", b'INFO {"a": "MSG a 1 2"}\r\n'])
PAYLOADS = st.binary(max_size=40) | st.sampled_from([b"-ERR 'no'\r\n", b"\r\nMSG forged 1 2\r\nhi\r\n"])
MESSAGES = st.tuples(st.sampled_from(["dante.x.all", "dante.x.up.a"]), PAYLOADS, st.sampled_from([b"", b" _INBOX.7"]))


def encoded(subject, payload, reply_to):
    return b"MSG %b 3%b %d\r\n%b\r\n" % (subject.encode(), reply_to, len(payload), payload)


@given(st.lists(LINES | MESSAGES, max_size=8), st.lists(st.integers(0, 400)))
def test_messages_and_other_lines_come_apart_however_the_stream_is_cut(sent, cuts):
    stream = b"".join(item if isinstance(item, bytes) else encoded(*item) for item in sent)
    client, received = NatsClient(), []
    asyncio.run(client.subscribe([], lambda *message: received.append(message)))
    for start, end in itertools.pairwise(sorted({0, len(stream), *(cut for cut in cuts if cut < len(stream))})):
        client.get_buffer(-1)[: end - start] = stream[start:end]
        client.buffer_updated(end - start)
    assert received == [item[:2] for item in sent if isinstance(item, tuple)]
