"""A reading that its class never assigns is found, because it would always look good."""

import pytest

from dante import Element, Reading
from dante.testing import Bench, check_conformance
from tests.devil.api.source import Source


def test_a_reading_that_is_never_assigned_does_not_conform():
    class Forgetful(Source, code="SRC"):
        """It forgets its interlock."""

        tripped = Reading(bool)

    with pytest.raises(AssertionError, match="tripped is never assigned"):
        check_conformance(Forgetful, max=200)


def test_a_reading_that_is_assigned_only_under_a_wrong_name_is_refused():
    def control(self):
        self.dooropen = True

    def close(self):
        self.door_open = False

    with pytest.raises(ValueError, match="assigns dooropen, and never its reading door_open"):
        type("Door", (Element,), {"door_open": Reading(bool), "control": control}, code="DOR")
    sound = type("Door", (Element,), {"door_open": Reading(bool), "control": control, "close": close}, code="DOR")
    assert Bench(sound).read().quality == "good"
