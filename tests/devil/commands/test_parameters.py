"""Parsing a command's parameters, and checking their limits."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dante import CommandError
from dante.classes.kicker import Kicker
from dante.devil.api.limits import Bounds
from dante.devil.commands.parameters import ParameterParser
from dante.mailbox.descriptions import Field, Service
from dante.testing import Bench


def parser(*fields, **static):
    return ParameterParser(Service("SETT", "", fields), {"name": "QUATM001", **static})


def result(parser, text):
    try:
        return parser.parse(text)
    except CommandError as error:
        return error.code


LIMIT = st.none() | st.floats(-10, 10) | st.just(0.0)


@given(LIMIT, LIMIT, LIMIT, LIMIT, st.floats() | st.floats(-11, 11))
def test_a_number_passes_only_if_it_is_finite_and_within_the_limits_of_class_and_element(low, high, least, most, value):
    found = result(parser(Field("to", "float", required=True, low=low, high=high), min=least, max=most), repr(value))
    inside = all(limit is None or value >= limit for limit in (low, least))
    inside &= all(limit is None or value <= limit for limit in (high, most))
    assert found == ("badParameter" if not math.isfinite(value) else [value] if inside else "outOfLimits")


EVERY_TYPE = (
    Field("a", "float", required=True),
    Field("b", "int", default=7),
    Field("c", "bool", default=False),
    Field("d", "enum", choices=("on", "standby"), default="on"),
    Field("e", "str"),
)


@given(st.text(max_size=30) | st.lists(st.sampled_from(["1", "-2.5", "on", '"a b"', '"', "1e999", "x"])).map(" ".join))
def test_any_text_gives_arguments_of_the_right_types_or_a_bad_parameter(text):
    found = result(parser(*EVERY_TYPE), text)
    assert found == "badParameter" or [type(value) for value in found[:4]] == [float, int, bool, str]


def test_each_type_is_parsed_and_defaults_fill_the_rest():
    assert result(parser(*EVERY_TYPE), '-1e-3 4.0 ON Standby "two words"') == [-0.001, 4, True, "standby", "two words"]
    assert result(parser(*EVERY_TYPE), "2") == [2.0, 7, False, "on", None]


@pytest.mark.parametrize(
    "text", ["", "1,5", "1_000", "0x10", "nan", "-inf", "1e999", "١٢", "1 2.5", "1 2 maybe", "1 2 on on a b"]
)
def test_what_is_not_plainly_a_value_is_refused(text):
    assert result(parser(*EVERY_TYPE), text) == "badParameter"


def test_a_default_is_held_to_the_elements_limits_too():
    assert result(parser(Field("to", "float", default=0.0), min=5.0), "") == "outOfLimits"


def test_a_consoles_command_is_checked_against_its_limits_only_once(monkeypatch):
    checked, check = [], Bounds.violation

    def record_and_check(bounds, value):
        checked.append(value)
        return check(bounds, value)

    monkeypatch.setattr(Bounds, "violation", record_and_check)
    Bench(Kicker).run("SETT", 7)
    assert checked == [7]
