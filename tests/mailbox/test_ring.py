import threading
from collections import deque

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dante.mailbox._core import MapFault, RoundRobin
from tests.harness import WAIT_TIMEOUT
from tests.mailbox.core_objects import CONTROL, empty_ring, numbered, other_process, private, shared


def test_two_processes_pass_a_million_messages_through_a_tiny_ring(tmp_path):
    ring, bell, _ = empty_ring(shared(tmp_path / "ring", CONTROL + 1000))
    source = """
        ring, _, bell = ring_over(memory)
        for number in range(1_000_000):
            message = numbered(number)
            while (rings := bell.count()) is not None and not ring.put(message):
                bell.wait(rings, 1000)
    """
    # Both sides sleep for far longer than the test may take, so a lost wake-up fails it too.
    with other_process(tmp_path / "ring", source) as writer:
        try:
            for number in range(1_000_000):
                while (rings := bell.count()) is not None and (message := ring.get()) is None:
                    bell.wait(rings, 1000)
                assert message == numbered(number)
            assert writer.wait(WAIT_TIMEOUT) == 0
        finally:
            writer.kill()
    assert ring.get() is None


@given(st.integers(2, 12), st.lists(st.none() | st.binary(max_size=40), max_size=200))
def test_a_ring_behaves_like_a_bounded_queue(words, steps):
    ring, _, _ = empty_ring(private(CONTROL + 8 * words))
    model = deque()

    def size(message):
        return 8 + -(-len(message) // 8) * 8

    for message in steps:
        if message is None:
            assert ring.peek() == (model[0] if model else None)
            assert ring.get() == (model.popleft() if model else None)
        elif size(message) > 8 * words:
            with pytest.raises(ValueError, match="never fit"):
                ring.put(message)
        elif ring.put(message):
            model.append(message)
        else:
            assert sum(map(size, model)) + size(message) > 8 * words
        assert ring.used() == sum(map(size, model)) <= 8 * words


def test_the_reserve_is_left_for_messages_that_ask_for_none():
    ring, _, _ = empty_ring(private(CONTROL + 64))
    assert [ring.put(b"ordinary", 32) for _ in range(3)] == [True, True, False]
    assert [ring.put(b"urgent") for _ in range(3)] == [True, True, False]


def test_a_writer_killed_at_any_moment_leaves_only_whole_messages_and_its_successor_goes_on(tmp_path):
    ring, bell, _ = empty_ring(shared(tmp_path / "ring", CONTROL + 4096))
    expected = 0
    for _ in range(5):
        source = f"""
            ring, number = ring_over(memory)[0], {expected}
            while True:
                number += ring.put(numbered(number))
        """
        with other_process(tmp_path / "ring", source) as writer:
            goal = expected + 2000
            while expected < goal or ring.used():
                rings = bell.count()
                if (message := ring.get()) is None:
                    bell.wait(rings, 1)
                    continue
                assert message == numbered(expected)
                expected += 1
                if expected == goal:
                    writer.kill()
                    writer.wait()


def used_ring():
    """One message has been read, and one waits."""
    memory = private(CONTROL + 64)
    ring, _, _ = empty_ring(memory)
    ring.put(b"SETT 1")
    ring.put(b"SETT 2 and more!")
    ring.get()
    return memory, ring


@pytest.mark.parametrize("byte", [0, 0xFF, 0xA5])
@pytest.mark.parametrize(("start", "end"), [(0, 8), (8, 16), (0, 16)], ids=["head", "tail", "both"])
def test_damaged_indexes_are_a_fault_and_neither_repeat_nor_lose_a_message(start, end, byte):
    memory, ring = used_ring()
    memory[start:end] = bytes([byte]) * (end - start)
    for access in (ring.get, ring.peek, ring.used, lambda: ring.put(b"x")):
        with pytest.raises(MapFault):
            access()


def test_any_flipped_bit_in_an_index_or_a_waiting_message_is_a_fault():
    for at in (*range(16), *range(CONTROL + 16, CONTROL + 40)):
        for bit in range(8):
            memory, ring = used_ring()
            memory[at] ^= 1 << bit
            with pytest.raises(MapFault):
                ring.get()


def test_a_message_from_an_earlier_lap_is_never_read_again():
    memory = private(CONTROL + 16)
    ring, _, _ = empty_ring(memory)
    ring.put(b"old")
    first_lap = bytes(memory[CONTROL:])
    ring.get()
    ring.put(b"new")
    memory[CONTROL:] = first_lap
    with pytest.raises(MapFault):
        ring.get()


@given(st.binary(min_size=64, max_size=64))
def test_garbage_in_a_ring_is_a_fault_and_never_a_message(data):
    memory, ring = used_ring()
    memory[CONTROL:] = data
    with pytest.raises(MapFault):
        ring.get()


def test_a_round_robin_gives_each_ring_with_mail_its_turn():
    rings, round_robin = {place: empty_ring(private(CONTROL + 512))[0] for place in (3, 50, 99)}, RoundRobin()
    for place, ring in rings.items():
        round_robin.set_ring(place, ring)
        for _ in range(10 if place == 3 else 2):
            ring.put(b"x")
    order = []
    while (place := round_robin.next()) is not None:
        order.append(place)
        rings[place].get()
    assert order == [3, 50, 99, 3, 50, 99] + [3] * 8


def test_one_ring_of_a_bell_wakes_every_sleeper_and_one_before_the_sleep_is_not_lost():
    _, bell, _ = empty_ring(private(CONTROL + 16))
    rings = bell.count()
    sleepers = [threading.Thread(target=bell.wait, args=(rings, 1000), daemon=True) for _ in range(4)]
    for sleeper in sleepers:
        sleeper.start()
    bell.ring()
    for sleeper in sleepers:
        sleeper.join(WAIT_TIMEOUT)
    assert not any(sleeper.is_alive() for sleeper in sleepers)
    bell.wait(rings, 1000)
