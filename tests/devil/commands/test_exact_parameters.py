"""A command's parameters reach the class exactly as they were sent, or are refused."""

import numpy
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from dante import CommandError, Element, Reading, service
from dante.testing import Bench, check_conformance

FLOATS = st.floats(allow_nan=False, allow_infinity=False)
INTEGERS = st.integers(-(2**63), 2**63 - 1)


class Store(Element, code="STO"):
    """Keeps what it is given."""

    count = Reading(int)
    wave = Reading(float, length=2000)
    codes = Reading(int, length=8)

    @service("CONT", sets="count")
    def set_count(self, count: int):
        self.count = count

    @service("CAPD", sets="count", limits=(0, 2**62 - 1))
    def set_capped(self, count: int):
        self.count = count

    @service("WAVE", sets="wave")
    def set_wave(self, wave: list[float]):
        self.wave = wave

    @service("CODE", sets="codes", limits=(0, 9))
    def set_codes(self, codes: list[int]):
        self.codes = codes


@pytest.fixture(scope="module")
def bench():
    return Bench(Store)


def refusal(bench, *command):
    with pytest.raises(CommandError) as caught:
        bench.send(*command).wait()
    return caught.value


@given(INTEGERS)
@example(-(2**63))
def test_every_whole_number_that_a_reading_holds_can_be_sent(bench, count):
    bench.send("CONT", count).wait()
    assert bench.read().count == count


def test_a_large_whole_limit_holds_to_its_last_digit(bench):
    bench.send("CAPD", 2**62 - 1).wait()
    assert "at most 4611686018427387903, not 4611686018427387904" in refusal(bench, "CAPD", 2**62).detail


@given(st.lists(FLOATS, max_size=20), st.sampled_from([list, tuple, numpy.array]))
@example([1 / 3], tuple)
def test_an_array_arrives_to_the_last_bit(bench, wave, form):
    bench.send("WAVE", form(wave)).wait()
    assert repr(bench.read().wave.tolist()) == repr(wave)


def test_a_long_numpy_array_is_sent_whole(bench):
    bench.send("WAVE", numpy.arange(1500) % 10).wait()
    assert bench.read().wave.tolist() == [0, 1, 2, 3, 4, 5, 6, 7, 8, 9] * 150


@pytest.mark.parametrize(
    ("text", "code"),
    [("[1, 10]", "outOfLimits"), ("[1,5 2,5]", "badParameter"), ("[1.5]", "badParameter"), ("1", "badParameter")],
)
def test_each_item_of_an_array_is_checked(bench, text, code):
    assert refusal(bench, "CODE", text).code == code


def test_a_class_with_arrays_as_parameters_passes_the_conformance_check():
    check_conformance(Store)


def test_an_item_too_large_for_an_array_reading_is_refused_and_not_wrapped():
    class Wide(Element, code="WID"):
        codes = Reading(int, length=2)

        def control(self):
            self.codes = numpy.array([2**63], dtype=numpy.uint64)

    assert "does not fit 64 bits" in Bench(Wide).read().quality_reason
