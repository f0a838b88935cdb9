"""The screens while parts of the plant are frozen, killed, reloaded or started anew."""

import contextlib
import os
import signal

import pytest

from dante.consoles import Activity, Knob, Readout, SetpointField, Slider
from dante.consoles.instruments.base import Control
from dante.consoles.panels.supplies import MagnetPanel
from dante.mailbox.central import CpuState
from tests.consoles.screen import Key, button, choose, click, click_row, find, notice, type_into, wheel
from tests.harness import frozen

NAME = "QUATM001"
ELEMENTS = f"name,devil,address,min,max,slew\n{NAME},300,sim,-100,100,1000\nDCTTM001,300,sim,,,\n"
SETTINGS = f'[alive]\ntimeout = 2.0\n[console]\nkey_values = ["{NAME}.current"]'


@pytest.fixture(scope="module")
def plant(make_module_plant):
    return make_module_plant(ELEMENTS, settings=SETTINGS).up()


def locks(panel):
    return {control.locked for control in panel.findChildren(Control)}


def works_again(screen, panel):
    """Check that inputs unlock by themselves, that values are good, and that a setting gets through."""
    screen.until(lambda: locks(panel) == {False} and screen.window.bar.health.text() == "✓ All Alive")
    value = screen.record(NAME).current + 1
    type_into(find(panel, SetpointField, "SETT"), str(value), Key.Key_Return)
    screen.until(lambda: find(panel, Readout).text() == f"{value:.3f} A")
    return value


@contextlib.contextmanager
def without_cpu(screen, cpu, how):
    """Freeze or kill a CPU. For a kill the supervisor is frozen, so that it starts no new one during the checks."""
    plant = screen.plant
    with frozen(plant.pid(cpu) if how == "frozen" else plant.supervisor_pid()):
        if how == "killed":
            os.kill(plant.pid(cpu), signal.SIGKILL)
        yield


@pytest.mark.parametrize("how", ["frozen", "killed"])
def test_without_its_devil_values_grey_out_and_inputs_lock_and_all_recovers(screen, how):
    table, panel = screen.open("table"), screen.open(NAME)
    screen.until(lambda: locks(panel) == {False})
    knob = find(panel, Knob)
    click(knob)
    with without_cpu(screen, 300, how):
        screen.until(lambda: find(panel, Readout).text().endswith("STALE"))
        assert locks(panel) == {True}
        assert "DEVIL 300 is not running" in find(panel, Activity).text()
        assert table._table.texts(NAME)["State"] == "▲ STALE"
        assert find(screen.window.bar, Readout).text().endswith("STALE")
        screen.until(lambda: screen.window.bar.health.text() == "✖ DEVIL 300 is Dead")
        assert not wheel(knob, 1)
    value = works_again(screen, panel)
    assert screen.sent() == [f"SETT {NAME} {value}"]


@pytest.mark.parametrize("how", ["frozen", "killed"])
def test_without_caron_values_stay_good_but_inputs_lock_and_the_bar_says_so(screen, how):
    panel = screen.open(NAME)
    screen.until(lambda: locks(panel) == {False})
    with without_cpu(screen, 200, how):
        screen.until(lambda: locks(panel) == {True})
        assert screen.window.bar.health.text() == "✖ CARON is not running: inputs locked"
        assert "CARON is not running" in find(panel, Activity).text()
        assert not button(panel, "Stop").isEnabled()
        assert find(panel, Readout).text().endswith(" A")
    value = works_again(screen, panel)
    assert screen.sent() == [f"SETT {NAME} {value}"]


def test_a_panel_closed_while_caron_is_away_holds_nothing_once_it_is_back(screen):
    panel = screen.open(NAME)
    works_again(screen, panel)
    with without_cpu(screen, 200, "frozen"):
        screen.until(lambda: locks(panel) == {True})
        screen.close(NAME)
    screen.until(lambda: screen.record(NAME).owner is None)


def test_an_expert_restarts_a_devil_and_resets_one_from_bus_error(screen):
    plant, panel = screen.plant, screen.open("system")
    before = plant.pid(300)
    click_row(panel._cpus, 300)
    screen.until(button(panel, "Restart").isEnabled)
    assert not button(panel, "Reset").isEnabled()
    click(button(panel, "Restart"))
    choose("Restart DEVIL 300")
    screen.until(
        lambda: plant.pid(300) not in (0, before) and plant.state(300) is CpuState.ALIVE and not panel._action_under_way
    )
    plant.window(300).mark_damaged()
    screen.until(lambda: panel._cpus.texts(300)["ALIVE"] == "✖ BusError" and button(panel, "Reset").isEnabled())
    click(button(panel, "Reset"))
    choose("Reset DEVIL 300")
    screen.until(lambda: panel._cpus.texts(300)["ALIVE"] == "Alive")
    assert notice(panel) == ""


def test_the_screen_outlives_the_whole_plant_and_follows_a_reload(make_plant, open_screen):
    plant = make_plant(ELEMENTS, settings=SETTINGS).up()
    screen = open_screen(plant)
    table, gone, panel = screen.open("table"), screen.open("DCTTM001"), screen.open(NAME)
    plant.down()
    screen.until(lambda: locks(panel) == {True} and find(panel, Readout).text().endswith("STALE"))
    plant.up()
    works_again(screen, panel)

    plant.write("elements.csv", f"name,devil,address,min,max\n{NAME},300,sim,-5,5\nCHHTM001,301,sim,-1,1\n")
    plant.reload()
    screen.until(lambda: table._table.keys == [NAME, "CHHTM001"])
    screen.until(lambda: "Limits: -5 to 5 A" in find(screen.window.docks[NAME].panel, Slider).toolTip())
    assert isinstance(screen.open("CHHTM001"), MagnetPanel)
    screen.window.docks["DCTTM001"].raise_()
    screen.until(lambda: "no such element" in find(gone, Activity).text())
