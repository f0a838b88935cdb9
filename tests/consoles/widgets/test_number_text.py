"""How numbers are typed, stepped and shown."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dante.consoles.widgets.number_text import (
    add_steps,
    digit_before,
    format_setting,
    format_value,
    pad_to_digit,
    parse_number,
    parse_typed,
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
    text, cursor = pad_to_digit(f"{thousandths / 1000:.3f}", power)
    assert digit_before(text, cursor) == (cursor - 1, power)
    assert float(text) == thousandths / 1000


def test_steps_add_up_exactly():
    assert add_steps(0.1, 0.1, 2) == 0.3
