import itertools

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dante.link.transport import wire
from dante.link.transport.clocks import RampStarts, RemoteClock
from dante.link.transport.session import LinkSession
from dante.link.transport.wire import PacketHeader, ProtocolError

SECOND = 10**9
START, AHEAD = 1000 * SECOND, 300 * SECOND


class SessionPair:
    """Two ends whose clocks differ by five minutes, and the packets between them."""

    def __init__(self):
        self.now = START
        self.ends = [LinkSession(1, 1, 3.0, START), LinkSession(1, 1, 3.0, START + AHEAD)]
        self.in_transit, self.got = [[], []], [[], []]

    def send(self, side, seconds=0.001):
        self.now += int(seconds * SECOND)
        self.in_transit[1 - side] += self.ends[side].packets(self.now + side * AHEAD, 0, is_tick=True)

    def arrive(self, side, packet):
        self.now += 1000
        self.got[side] += self.ends[side].receive(*wire.read_packet(packet), self.now + side * AHEAD, 0)

    def run(self, turns=20):
        for _, side in itertools.product(range(turns), (0, 1)):
            self.send(side, 0.125)
            while self.in_transit[1 - side]:
                self.arrive(1 - side, self.in_transit[1 - side].pop(0))


EVENTS = st.sampled_from(["post", "post much", "arrive", "lose", "double"])


@settings(max_examples=50)
@given(st.lists(st.tuples(st.integers(0, 1), EVENTS, st.integers(0, 9)), max_size=60))
def test_items_arrive_once_and_in_order_however_packets_are_lost_doubled_and_shuffled(steps):
    pair, posted = SessionPair(), [[], []]
    for number, (side, event, which) in enumerate(steps):
        in_transit = pair.in_transit[side]
        if event.startswith("post"):
            posted[side].append((wire.MAIL, number, bytes([number]) * (300_000 if "much" in event else which)))
            pair.ends[side].post(*posted[side][-1])
            pair.send(side)
        elif in_transit:
            packet = (
                in_transit[which % len(in_transit)] if event == "double" else in_transit.pop(which % len(in_transit))
            )
            if event != "lose":
                pair.arrive(side, packet)
    pair.run()
    assert pair.got == posted[::-1]


def test_a_command_overtakes_a_large_reply():
    pair, answer = SessionPair(), bytes(5_000_000)
    pair.ends[0].post_bulk([wire.pack_item(wire.REPLY, 1, answer)])
    pair.send(0)
    pair.ends[0].post(wire.MAIL, 300, b"STOP")
    pair.run()
    assert pair.got[1] == [(wire.MAIL, 300, b"STOP"), (wire.REPLY, 1, answer)]


def test_packets_that_lay_in_a_buffer_keep_no_session_alive():
    pair = SessionPair()
    pair.run()
    for _ in range(12):
        pair.send(1, 0.25)
    for packet in pair.in_transit[0]:
        pair.arrive(0, packet)
    assert pair.ends[0].has_lapsed(pair.now)


def test_a_length_from_the_network_is_never_believed():
    claim = wire.pack_item(wire.MAIL, 300, b"")[:4]
    assert list(wire.ItemParser().feed(claim + (100 << 20).to_bytes(4, "little") + b"short")) == []
    with pytest.raises(ProtocolError):
        list(wire.ItemParser().feed(claim + b"\xff" * 4))


def exchange(clock, remote_time, asked, there, back, wall_ahead=0):
    """This host stamps at `asked`, and the two ways take `there` and `back`. Returns when the answer is in."""
    heard, now = remote_time(asked + there), asked + there + back
    clock.observe(PacketHeader(1, wire.DATA, 0, 1, 1, heard, asked + there + wall_ahead, asked, heard), now, now)
    return now


DELAY = st.integers(0, 10 * SECOND)


@given(st.integers(-900, 10**6), st.floats(0.91, 1.09), DELAY, DELAY, st.integers(0, 2 * SECOND))
def test_a_lease_never_outlasts_its_original_whatever_the_delays_and_the_clocks(ahead, rate, there, back, lasts):
    def remote_time(local):
        return int((local - START) * rate) + START + ahead * SECOND

    clock = RemoteClock()
    exchange(clock, remote_time, START, there, back)
    lease = remote_time(START + there) + lasts
    assert remote_time(clock.deadline(lease)) <= lease


@given(st.integers(-900, 10**6), st.lists(st.tuples(DELAY, DELAY), min_size=1, max_size=5))
def test_a_value_is_never_good_for_longer_than_at_its_source(ahead, delays):
    clock, now = RemoteClock(), START
    for there, back in delays:
        now = exchange(clock, lambda local: local + ahead * SECOND, now, there, back)
        assert now - there - back <= clock.earliest(now + ahead * SECOND) <= now
    assert clock.earliest(0) == 0


@pytest.mark.parametrize(("ahead", "found"), [(5_000_000, 0), (AHEAD, AHEAD)])
def test_a_time_of_day_is_corrected_only_if_it_is_really_off(ahead, found):
    clock = RemoteClock()
    exchange(clock, lambda local: local + 7 * SECOND, START, 1000, 1000, wall_ahead=ahead)
    assert clock.wall_ahead == found


def test_a_ramp_keeps_its_start_while_the_clock_is_learnt_better_and_other_ramps_pass():
    clock, start = RemoteClock(), START + AHEAD
    starts = RampStarts(clock, lambda: [start])
    now = exchange(clock, lambda local: local + AHEAD, START, SECOND, 0)
    first = starts.translate(start)
    exchange(clock, lambda local: local + AHEAD, now, 10, 10)
    assert abs(starts.translate(start + 1) - START) < 100 < abs(first - START)
    for other in range(2, 5000):
        starts.translate(start + other)
    assert starts.translate(start) == first
