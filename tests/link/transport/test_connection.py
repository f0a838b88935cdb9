import asyncio
import itertools
import threading

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dante.link.transport.direct import MessageFilter
from dante.link.turns import Turn, TurnTakingLoop
from tests.harness import wait_for


class Behind(asyncio.Protocol):
    def __init__(self):
        self.lines = []

    def data_received(self, data):
        self.lines.append(data)


def filtered(pieces):
    messages, behind = [], Behind()
    protocol = MessageFilter(lambda *message: messages.append(message), behind)
    for piece in pieces:
        protocol.data_received(piece)
    return messages, behind.lines


LINES = st.sampled_from([b"PING\r\n", b"PONG\r\n", b"-ERR 'Permissions Violation'\r\n", b'INFO {"a": "MSG a 1 2"}\r\n'])
PAYLOADS = st.binary(max_size=40) | st.sampled_from([b"PING\r\n", b"\r\nMSG forged 1 2\r\nhi\r\n"])
MESSAGES = st.tuples(st.sampled_from(["dante.x.all", "dante.x.up.a"]), PAYLOADS, st.sampled_from([b"", b" _INBOX.7"]))


@settings(derandomize=True, deadline=None)
@given(st.lists(LINES | MESSAGES, max_size=8), st.lists(st.integers(0, 400)))
def test_messages_and_other_lines_come_apart_however_the_stream_is_cut(said, cuts):
    stream = b"".join(
        each
        if isinstance(each, bytes)
        else b"MSG %b 3%b %d\r\n%b\r\n" % (each[0].encode(), each[2], len(each[1]), each[1])
        for each in said
    )
    edges = sorted({0, len(stream), *(cut for cut in cuts if cut < len(stream))})
    messages, lines = filtered(stream[start:end] for start, end in itertools.pairwise(edges))
    assert messages == [each[:2] for each in said if isinstance(each, tuple)]
    assert lines == [each for each in said if isinstance(each, bytes)]


def test_a_message_with_headers_is_passed_over_whole():
    stream = b"HMSG a 1 12 18\r\nNATS/1.0\r\n\r\nPING\r\n\r\nMSG b 1 2\r\nhi\r\n"
    assert filtered([stream]) == ([("b", b"hi")], [])


@pytest.mark.parametrize("pieces", [[b"MSG a 1 99999999999\r\n"], [b"x" * 65536] * 20])
def test_a_server_cannot_make_the_link_hold_any_amount(pieces):
    with pytest.raises(ConnectionError):
        filtered(pieces)


def test_another_thread_gets_its_turn_only_while_the_loop_sleeps():
    async def main(loop):
        woken = asyncio.Event()

        def work():
            with loop.turn:
                loop.call_soon_threadsafe(woken.set)

        thread = threading.Thread(target=work)
        thread.start()
        thread.join(0.05)
        assert thread.is_alive()
        await woken.wait()
        thread.join()

    with asyncio.Runner(loop_factory=TurnTakingLoop) as runner:
        runner.run(main(runner.get_loop()))


def test_whoever_waits_for_the_turn_gets_it_before_its_last_holder():
    turn, order = Turn(), []

    def take(who):
        with turn:
            order.append(who)

    with turn:
        waiter = threading.Thread(target=take, args=("waiter",))
        waiter.start()
        wait_for(turn._next.locked, "a waiter")
    take("last holder")
    waiter.join()
    assert order == ["waiter", "last holder"]
