"""A reading's precision and unit, from its class or from the element's row."""

import json

import pytest

from dante import Reading
from dante.client.reading.reader import Reader
from dante.consoles.widgets.number_text import decimals_for, format_value
from tests.harness import wait_for, wait_for_archive

OVEN = """
from dante import Element, Reading, Static, service

class Oven(Element, code="OVN"):
    scale = Static(str, default="K")
    temperature = Reading(float, unit=scale, precision=1)
    state = Reading(("on", "off"))

    def control(self):
        self.temperature, self.state = 293.15625, "on"

    @service("SETT", sets="temperature", limits=(0, 1000))
    def heat(self, target: float):
        pass
"""
ELEMENTS = """
name,devil,scale,temperature.precision,temperature.unit
OVNTM001,300,,,
OVNTM002,300,°R,0,
OVNTM003,300,°R,4,mK
"""


@pytest.fixture(scope="module")
def plant(make_module_plant):
    return make_module_plant(ELEMENTS, {"oven": OVEN}).up()


@pytest.mark.parametrize(
    ("name", "shown", "unit"), [("OVNTM001", "293.2", "K"), ("OVNTM002", "293", "°R"), ("OVNTM003", "293.1562", "mK")]
)
def test_the_row_comes_before_the_class_on_screens_and_in_the_archive_and_nothing_is_rounded(plant, name, shown, unit):
    console = plant.connect()
    value = wait_for(lambda: console.get(f"{name}.temperature"))
    view = Reader(plant.folder).element(name)
    described = view.element_class
    for field in (described.readings[0], described.service("SETT").parameters[0]):
        assert (format_value(value, decimals_for(described, field, view.static)), field.unit) == (shown, unit)
    printed = json.loads(plant.printed("get", f"{name}.temperature", "--json"))
    assert (printed["value"], printed["unit"]) == (293.15625, unit)
    wait_for_archive(console, f"{name}.temperature")
    assert console.history(f"{name}.temperature").unit == unit


@pytest.mark.parametrize(("kind", "precision"), [(float, -1), (float, 18), (float, 0.01), (float, True), (str, 2)])
def test_a_class_with_a_wrong_precision_is_refused(kind, precision):
    with pytest.raises(ValueError, match="precision is"):
        Reading(kind, precision=precision)


def test_wrong_cells_are_refused_with_their_line(make_plant):
    rows = "name,devil,temperature.precision,state.unit,current.unit\nOVNTM001,300,99,,\nOVNTM002,300,,V,A\n"
    said = make_plant(rows, {"oven": OVEN}).cli("check", check=False).stderr
    assert "line 2: temperature.precision: precision is the number of digits" in said
    assert "line 3: state.unit: only a number has a unit" in said
    assert "line 3: current.unit: the class OVN of OVNTM002 has no reading current" in said
