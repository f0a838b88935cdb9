"""Parsing STARS lines, and writing texts and values for them."""

import itertools

import numpy
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dante.foreign.stars.protocol import NAME, LineSplitter, StarsMessage, parse_line
from dante.gateways.stars.names import spell_text, spell_value

names = st.text("abzAZ019_.-", min_size=1, max_size=12)
in_a_line = st.text(st.characters(max_codepoint=255, exclude_characters="\r\n"))
tricky = st.text("aZ9_.->@* \t\xa0\x85\xff")
bodies = (in_a_line | tricky).map(lambda text: text.lstrip(" \t\f\v"))
streams = st.binary() | st.lists(st.sampled_from([b"a", b"\n", b"\r", b"\r\n", b"\xff", b" "])).map(b"".join)


def pieces(data, cuts):
    return [data[start:end] for start, end in itertools.pairwise([0, *sorted(cuts), None])]


@given(st.just("") | names, names, st.text(" \t", min_size=1), bodies)
def test_a_message_is_read_as_it_was_written(sender, to, space, body):
    assert parse_line(f"{sender and sender + '>'}{to}{space}{body}") == (sender, to, body)


@given(in_a_line | tricky)
def test_any_line_gives_clean_names_and_loses_only_white_space(line):
    sender, to, body = parse_line(line)
    assert all(NAME.fullmatch(name) for name in (sender, to) if name)
    head = f"{sender and sender + '>'}{to}"
    assert line.startswith(head)
    assert line[len(head) :].lstrip(" \t\f\v") == body


@given(in_a_line | tricky)
def test_a_forwarded_line_means_the_same_to_the_next_server(line):
    message = parse_line(f"term1>x{line}")
    assert parse_line(str(message)) == message


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("Dev1.GOD**001 GetValue", StarsMessage("", "Dev1.GOD", "**001 GetValue")),
        ("a>b>c d", StarsMessage("a", "b", ">c d")),
        ("a> hello", StarsMessage("a", "", "hello")),
        ("Dev1   say  it ", StarsMessage("", "Dev1", "say  it ")),
        ("Dev1\xa0x", StarsMessage("", "Dev1", "\xa0x")),
    ],
)
def test_names_end_at_the_first_other_character(line, message):
    assert parse_line(line) == message


@given(streams, st.lists(st.integers(0, 40)), st.integers(1, 30))
def test_lines_do_not_depend_on_how_the_bytes_arrive(data, cuts, longest):
    splitter, raw = LineSplitter(longest), data.split(b"\n")
    lines = [line for piece in pieces(data, cuts) for line in splitter.feed(piece)]
    fitting = itertools.takewhile(lambda line: len(line) <= longest, raw[:-1])
    assert lines == [line.decode("latin-1").rstrip("\r").split("\r")[-1] for line in fitting]
    assert splitter.overflowed == any(len(line) > longest for line in raw)


@given(st.text())
def test_the_plants_text_can_break_no_line(text):
    assert all(" " <= character <= "~" and character != ">" for character in spell_text(text))


def test_values_are_spelt_as_stars_devices_do():
    values = (12.5, 1e-9, 3, True, None, "on", numpy.array([1.5, 2]))
    assert [spell_value(value) for value in values] == ["12.5", "1e-09", "3", "1", "none", "on", "1.5 2.0"]
