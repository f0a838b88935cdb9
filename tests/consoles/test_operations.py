"""The dataset and sequence panels, and setting many rows of the table."""

import pytest
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QLineEdit

from dante.operations import load_dataset
from tests.consoles.screen import button, choose, click, click_row, notice, type_into
from tests.harness import run

SEQUENCE = '''
    def run(console, amperes: float, endless: bool = False):
        """<b>Set</b> one corrector."""
        yield 0.5, "Half way"
        console.send("SETT", "CHHTM001", amperes).wait()
        if endless:
            console.send("CYCL", "CHHTM001", 20).wait()
        print("printed")
        return "all set"
'''
CONTROL = Qt.KeyboardModifier.ControlModifier


@pytest.fixture(scope="module")
def plant(make_module_plant):
    rows = "QUATM001,300,sim,-9,9,500\nQUATM002,300,sim,-9,9,500\nCHHTM001,300,sim,-9,9,5\n"
    made = make_module_plant("name,devil,address,min,max,slew\n" + rows)
    made.write("sequences/set/one.py", SEQUENCE)
    return made.up()


def save(screen, panel, name):
    type_into(panel._name, name)
    click(button(panel, "Save"))
    screen.until(lambda: name in panel._list.keys)


def test_a_dataset_is_saved_compared_with_the_machine_and_another_and_restored(plant, screen):
    panel = screen.open("datasets")
    save(screen, panel, "golden")
    with plant.connect() as other:
        run(other, "SETT", "QUATM001", 2.5)
        save(screen, panel, "moved")
        click_row(panel._list, "golden")
        screen.until(
            lambda: panel._table.keys and "elementReserved" in panel._table.texts(panel._table.keys[0])["Note"]
        )
        assert not button(panel, "Restore").isEnabled()
    click_row(panel._list, "moved", modifier=CONTROL)
    screen.until(lambda: "against moved: 1 of 6" in panel._summary.text())
    assert panel._table.texts(("QUATM001", "setpoint"))["Difference"] == "+2.5"
    assert screen.sent() == []

    click_row(panel._list, "golden")
    screen.until(button(panel, "Restore").isEnabled)
    click(button(panel, "Restore"))
    choose("Change 1 element to golden")
    screen.until(lambda: panel._outcome.text().startswith("Restored") and not panel._table.keys)
    assert (screen.record("QUATM001").current, screen.record("QUATM001").owner) == (0, None)
    assert load_dataset(panel._outcome.text().split()[-1], plant.folder).settings["QUATM001"]["setpoint"] == 2.5

    type_into(panel._name, "golden")
    click(button(panel, "Save"))
    assert "exists" in screen.until(lambda: notice(panel))


def start(screen, *texts):
    panel = screen.open("sequences")
    screen.until(lambda: panel._list.keys)
    click_row(panel._list, "set/one")
    for (_, editor), text in zip(screen.until(lambda: panel._editors), texts, strict=False):
        type_into(editor, text)
    click(button(panel, "Run"))
    return panel


def test_a_sequence_runs_with_its_parameters_and_shows_what_it_says(screen):
    panel = start(screen, "0,5")
    screen.until(lambda: panel._status.text() == "set/one: done")
    assert (sorted(panel._lines), screen.record("CHHTM001").current) == (["Half way", "all set", "printed"], 0.5)
    assert "badly" in notice(start(screen, "badly"))
    start(screen, "99")
    assert "line 4: outOfLimits" in screen.until(lambda: notice(panel))


@pytest.mark.parametrize("how", ["Stop", "closing"])
def test_stop_or_closing_the_panel_halts_a_sequence_and_releases_its_elements(screen, how):
    panel = start(screen, "0", "on")
    screen.until(lambda: screen.record("CHHTM001").running_service == "CYCL" and "50%" in panel._status.text())
    running = panel._run
    click(button(panel, "Stop")) if how == "Stop" else screen.close("sequences")
    assert screen.until(lambda: running.end) == "stopped"
    assert (screen.record("CHHTM001").busy, screen.record("CHHTM001").owner) == (False, None)


def test_the_table_sets_all_selected_rows_after_a_second_click(screen):
    panel = screen.open("table:QUA*")
    click_row(panel._table, "QUATM001")
    click_row(panel._table, "QUATM002", modifier=CONTROL)
    screen.refreshes(1)
    type_into(panel._strip._held.findChild(QLineEdit), "1,5", Qt.Key.Key_Return)
    assert (screen.sent(), notice(panel)) == ([], "")
    choose("Set 2 elements to 1.5")
    for name in ("QUATM001", "QUATM002"):
        screen.settled(name, current=1.5)
