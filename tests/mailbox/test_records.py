import contextlib
import math
import struct
import time
from array import array

import numpy
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dante.mailbox._core import DevilLiveness, Gather, MapFault, Records, Word
from dante.mailbox.descriptions import Field
from dante.mailbox.records import blank_value, decode_value, record_layout, value_encoder
from tests.harness import frozen, wait_for
from tests.mailbox.core_objects import other_process, private, shared

BODY = 4096
WRITER = f"""
    from dante.mailbox._core import Records
    records, bodies = Records(memory), [bytes([value]) * {BODY} for value in range(1, 256)]
    while True:
        for body in bodies:
            records.publish(0, body)
"""


@pytest.fixture
def written(tmp_path):
    records = Records(shared(tmp_path / "record", 8 + 2 * BODY))
    with other_process(tmp_path / "record", WRITER) as writer:
        try:
            wait_for(lambda: records.writes(0))
            yield records, writer
        finally:
            writer.kill()


def is_whole(body):
    return body == body[:1] * BODY != bytes(BODY)


def test_a_reader_never_sees_a_torn_record(written):
    records, _ = written
    reads, goal = 0, records.writes(0) + 500_000
    while reads < 200_000 or records.writes(0) < goal:
        assert is_whole(records.read(0, BODY))
        reads += 1


def test_a_writer_stopped_at_any_moment_blocks_no_reader(written):
    records, writer = written
    for _ in range(20):
        with frozen(writer.pid):
            assert is_whole(records.read(0, BODY))


def test_a_write_that_was_cut_short_shows_the_last_whole_body_and_the_next_writer_goes_on():
    memory = private(8 + 2 * 16)
    records = Records(memory)
    records.publish(0, b"a" * 16)
    Word(memory[:8]).store(Word(memory[:8]).load() + 1)
    memory[8:16] = b"halfdone"
    assert records.read(0, 16) == b"a" * 16
    records.publish(0, b"b" * 16)
    assert (records.read(0, 16), records.writes(0)) == (b"b" * 16, 2)


@pytest.mark.parametrize(
    ("offset", "size"), [(-8, 8), (4, 8), (0, 12), (0, 32), (48, 8), (2**62, 8), (0, 2**62), (0, 0)]
)
def test_a_record_outside_its_memory_is_a_fault(offset, size):
    with pytest.raises(MapFault):
        Records(private(64)).read(offset, size)


def test_a_gather_gives_only_good_values_of_a_live_source():
    memory = private(256)
    records, incarnation, beat = Records(memory), Word(memory[:8]), Word(memory[8:16])
    source = DevilLiveness(records, incarnation, 7, beat, 1000 * 10**9, 0)
    for offset, good_until in ((16, 2**63), (56, 1), (96, 0)):
        records.publish(offset, good_until.to_bytes(8, "little") + numpy.float64(offset).tobytes())
    gather, values = Gather(tuple((source, offset, 16, 8, "d") for offset in (16, 56, 96))), numpy.zeros(3)

    def gathered(now_incarnation, last_beat):
        incarnation.store(now_incarnation)
        beat.store(last_beat)
        return gather.into(values), gather.first(), [None if math.isnan(value) else value for value in values]

    assert gathered(7, time.monotonic_ns()) == (True, 16, [16, None, None])
    for lost in ((8, time.monotonic_ns()), (7, 0), (7, time.monotonic_ns() + 2000 * 10**9)):
        assert gathered(*lost) == (False, None, [None] * 3)
    with pytest.raises(MapFault):
        Gather(((source, 16, 16, 16, "d"),))


@pytest.mark.parametrize("bit", range(0, 8 * (8 + 2 * 24), 7))
def test_a_flipped_bit_never_shows_a_wrong_or_an_older_value_and_the_next_write_mends_it(bit):
    memory = private(16 + 8 + 2 * 24)
    records, beat = Records(memory), Word(memory[8:16])
    beat.store(time.monotonic_ns())
    place = (DevilLiveness(records, Word(memory[:8]), 0, beat, 1000 * 10**9, 0), 16, 24, 8, "q")
    bodies, earlier = [struct.pack("=Qqq", 2**63, value, -value) for value in range(4)], Gather((place,))
    for value in (1, 2):
        assert earlier.first() == (value - 1 or None)
        records.publish(16, bodies[value])
    memory[16 + bit // 8] ^= 1 << bit % 8
    assert {earlier.first(), Gather((place,)).first()} <= {2, None}
    with contextlib.suppress(MapFault):
        assert records.read(16, 24) == bodies[2]
    records.publish(16, bodies[3])
    assert (earlier.first(), records.read(16, 24)) == (3, bodies[3])


FIELDS = {
    Field("a", "float"): st.floats(allow_nan=False),
    Field("b", "int"): st.integers(-(2**63), 2**63 - 1),
    Field("c", "bool"): st.booleans(),
    Field("d", "enum", choices=("on", "off")): st.sampled_from(["on", "off"]),
    Field("e", "str", length=20): st.text(st.characters(codec="utf-8", exclude_characters="\0"), max_size=5),
    Field("f", "float", length=5): st.lists(st.floats(allow_nan=False), max_size=5),
    Field("g", "int", length=3): st.lists(st.integers(-(2**62), 2**62), max_size=3),
}


@given(st.tuples(*FIELDS.values()))
def test_every_kind_of_value_comes_back_from_a_record_and_construct_agrees_with_the_codec(values):
    layout = record_layout(list(FIELDS))
    stored = [value_encoder(field)(value) for field, value in zip(FIELDS, values, strict=True)]
    head = layout.codec.unpack(bytes(layout.size))[: -len(FIELDS) - 2]
    body = layout.codec.pack(*head, *stored, 0, b"")
    parsed = layout.declaration.parse(body)
    for field, value in zip(FIELDS, values, strict=True):
        found = decode_value(field, parsed[f"reading {field.name}"])
        assert (found.tolist() if field.is_array else found) == value


def test_long_text_is_cut_between_characters():
    field = Field("e", "str", length=8)
    assert decode_value(field, value_encoder(field)("a°°°°°")) == "a°°°"


@pytest.mark.parametrize("field", FIELDS)
def test_a_blank_value_can_be_stored(field):
    numpy.testing.assert_equal(decode_value(field, value_encoder(field)(blank_value(field))), blank_value(field))


def test_changed_names_each_record_that_was_written_once_and_refuses_an_impossible_offset():
    records, notes = Records(private(72)), memoryview(array("Q", [0, 0, 24, 0, 48, 0]))
    for offset in (48, 0, 48):
        records.publish(offset, bytes(8))
    assert [records.changed(notes), records.changed(notes)] == [[0, 48], []]
    records.publish(24, bytes(8))
    assert [records.changed(notes[4:]), records.changed(notes)] == [[], [24]]
    for impossible in (4, 72, 2**63, 2**64 - 8):
        with pytest.raises(MapFault):
            records.changed(memoryview(array("Q", [impossible, 0])))
