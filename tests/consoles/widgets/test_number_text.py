import math

import numpy
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dante.client import Message
from dante.consoles.panels.beam_current import lifetime
from dante.consoles.state.message_history import KEPT, MessageHistory
from dante.consoles.state.sample_buffer import SampleBuffer
from dante.consoles.widgets.number_text import (
    digit_before,
    format_setting,
    format_value,
    parse_number,
    parse_typed,
    stepped,
    with_digit,
)
from dante.mailbox.descriptions import Field


@pytest.mark.parametrize(
    ("text", "value"),
    [("1,5", 1.5), ("1.5", 1.5), ("1.500", 1.5), ("0,500", 0.5), ("-,25", -0.25), (" 1,5e3 ", 1500), ("−2", -2)],
)
def test_a_point_and_a_comma_are_both_the_decimal_sign(text, value):
    assert parse_number(text) == value


@pytest.mark.parametrize("text", ["1,500", "-12,345", "1,500.5", "1.500,5", "1 500", "1_5", "nan", "1e999", "", "٣"])
def test_what_could_be_misread_is_refused(text):
    with pytest.raises(ValueError, match=r"could be|not a number"):
        parse_number(text)


def test_typed_values_are_held_to_their_type_and_limits():
    assert parse_typed(Field("n", "int"), "9007199254740993") == 9007199254740993
    with pytest.raises(ValueError, match="whole"):
        parse_typed(Field("n", "int"), "1,5")
    with pytest.raises(ValueError, match="from 0 A"):
        parse_typed(Field("i", "float", "A"), "-0.1", 0, None)


@given(st.floats(-1e9, 1e9), st.none() | st.integers(0, 6))
def test_a_setting_on_screen_can_be_typed_back_and_is_zero_only_if_it_is(value, decimals):
    typed = parse_number(format_setting(value, decimals))
    assert (typed == 0) == (value == 0)
    assert typed == pytest.approx(value, abs=10.0 ** -(3 if decimals is None else decimals))


def test_readings_of_any_size_show_their_digits():
    shown = [
        format_value(1e-9),
        format_value(-1e-9, 3),
        format_value(1234.56),
        format_value(math.nan),
        format_value("a\nb"),
    ]
    assert shown == ["1.00e-09", "0.000", "1234.6", "—", "a\\nb"]


@given(st.integers(-99_999, 99_999), st.integers(-3, 4))
def test_the_cursor_is_put_behind_the_digit_that_it_steps(thousandths, power):
    text, cursor = with_digit(f"{thousandths / 1000:.3f}", power)
    assert digit_before(text, cursor) == (cursor - 1, power)
    assert float(text) == thousandths / 1000


def test_steps_add_up_exactly():
    assert stepped(0.1, 0.1, 2) == 0.3


def test_a_trace_keeps_the_newest_and_thins_without_losing_a_peak_or_a_gap():
    trace = SampleBuffer(5000)
    for at in range(12_000):
        trace.append(at / 10, {9001: 7.0, 10_002: math.nan, 100: 99.0}.get(at, 1.0))
    times, values = trace.since(0, points=100)
    assert len(times) < 250
    assert (times[0], times[-1]) == pytest.approx((700, 1200), abs=10)
    assert numpy.nanmax(values) == 7
    assert times[numpy.isnan(values)] == pytest.approx(1000, abs=10)


def test_a_trace_has_a_gap_where_the_console_itself_stood_still():
    trace = SampleBuffer(10)
    for time in (0.0, 0.1, 30.0):
        trace.append(time, 1.0)
    assert numpy.isnan(trace.since(0, 100)[1]).tolist() == [False, False, True, False]


def test_the_lifetime_comes_from_the_decay_since_the_last_injection_and_never_from_noise():
    times = numpy.arange(600) / 10
    noise = numpy.random.default_rng(1).normal(1, 1e-4, 600)
    currents = numpy.where(times < 20, 5, 16) * numpy.exp(-times / 3600) * noise
    assert lifetime(times, currents) == pytest.approx(3600, rel=0.02)
    assert lifetime(times, 16 * noise) is None
    assert lifetime(times, numpy.zeros(600)) is None


def test_the_book_of_messages_is_bounded_and_counts_what_it_drops():
    book = MessageHistory()
    for number in (0, 0, *range(KEPT + 1)):
        book.add(Message(1.0, "error", 300, "deviceError", "DEVILcontrol", str(number), ""))
    assert (len(book.folded), book.dropped) == (KEPT, 3)
