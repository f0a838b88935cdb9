"""Finding things, the layout, the themes, logging in, and a plant's own panels."""

import re
import weakref
from pathlib import Path
from unittest.mock import Mock

import pytest
from PySide6.QtCore import QPoint, Qt
from PySide6.QtGui import QColor
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication, QWidget

import dante.consoles
from dante.client.reading.reader import Reader
from dante.consoles import Activity, Knob, Readout, SetpointField, StripChart
from dante.consoles.instruments.base import Control
from dante.consoles.layout import layout_file
from dante.consoles.state.element_index import ElementIndex
from dante.consoles.widgets.theme import THEMES, current_theme
from dante.plant.users import User, editing_users, hash_code
from tests.consoles.screen import (
    ELEMENTS,
    LEFT_BUTTON,
    OVEN,
    Key,
    button,
    choose,
    click,
    find,
    notice,
    press,
    type_into,
)

CTRL = Qt.KeyboardModifier.ControlModifier
MANUAL = Path(__file__).parents[2] / "docs" / "console.md"


@pytest.mark.parametrize(
    ("query", "count"),
    [
        ("kind=vug", 2),
        ("location=RG", 17),
        ("group=steering", 12),
        ("slow 01", 4),
        ("QUA*4?", 1),
        ("[", 0),
        ("vacuum", 2),
    ],
)
def test_elements_are_found_by_kind_location_group_pattern_or_text(plant, query, count):
    assert len(ElementIndex(Reader(plant.folder)).search(query)) == count


def test_ctrl_k_opens_an_element_its_expert_panel_a_table_or_a_panel(screen):
    searches = {
        "KCKRG001": ("kick", Key.Key_Return),
        "CHHRG002": ("slow", Key.Key_Down, Key.Key_Down, Key.Key_Return),
        "table:slow": ("slow", Key.Key_Return),
        "system": ("sys", Key.Key_Return),
        "chart:DCTRG001.current": ("chart:DCTRG001.current", Key.Key_Return),
    }
    for key, keys in searches.items():
        press(Key.Key_K, modifier=CTRL)
        press(*keys)
        assert screen.window.docks[key].is_in_sight()
        assert not screen.window.finder.isVisible()
    press(Key.Key_K, modifier=CTRL)
    press("cavity")
    press(Key.Key_Return, modifier=Qt.KeyboardModifier.ShiftModifier)
    assert list(screen.window.docks)[-1] == "expert:RFSRG001"


def test_the_element_list_the_icons_and_the_menus_open_panels(screen):
    window, navigator = screen.window, screen.open("elements")
    tree = navigator._tree

    def double_click(item):
        for gesture in (QTest.mouseClick, QTest.mouseDClick):
            gesture(tree.viewport(), LEFT_BUTTON, pos=tree.visualItemRect(item).center())

    click(button(navigator, "Group"))
    (group,) = tree.findItems("injection", Qt.MatchFlag.MatchExactly)
    double_click(group)
    assert (group.child(0).text(0), group.child(0).text(1)) == ("KCKRG001", "SIM")
    double_click(group.child(0))
    click(button(window.rail, "Vacuum"))
    click(window.menus, window.menus.actionGeometry(window.menus.actions()[2]).center())
    for entry in ("By kind", "RFS", "RFSRG001"):
        screen.until(lambda entry=entry: offers(entry))
        choose(entry)
    assert list(window.docks)[-3:] == ["KCKRG001", "vacuum", "RFSRG001"]


def offers(entry):
    menu = QApplication.activePopupWidget()
    return menu and any(action.text().startswith(entry) for action in menu.actions())


def test_the_layout_and_the_theme_are_restored_and_a_damaged_layout_is_passed_over(plant, open_screen):
    first = open_screen(plant, remember=True)
    afresh = list(first.window.docks)
    first.open("table:kind=QUA")
    first.open("KCKRG001")
    first.window.addDockWidget(Qt.DockWidgetArea.LeftDockWidgetArea, first.window.docks["KCKRG001"])
    first.close("messages")
    first.open("system").parent().setFloating(True)
    first.window._swap_theme()
    first.window.close()
    first.window._swap_theme()

    second = open_screen(plant, remember=True)
    window = second.window
    assert (list(window.docks), current_theme()) == (list(first.window.docks), "light")
    assert window.dockWidgetArea(window.docks["KCKRG001"]) == Qt.DockWidgetArea.LeftDockWidgetArea
    assert [key for key, dock in window.docks.items() if dock.isFloating()] == ["system"]
    assert [key for key, dock in window.docks.items() if not dock.is_in_sight()] == ["table"]
    assert second.sent() == []
    window.close()

    layout_file(plant.folder).write_text('{"panels": 7')
    assert list(open_screen(plant, remember=True).window.docks) == afresh


def test_a_larger_window_gives_its_room_to_the_main_panel_and_new_tabs_move_nothing(screen):
    def sizes():
        screen.refreshes(2)
        return {key: screen.window.docks[key].size().toTuple() for key in ("elements", "table", "messages")}

    before = sizes()
    screen.window.resize(1920, 1080)
    after = sizes()
    assert not screen.window.docks["table"].panel._table.isColumnHidden(7)
    assert after["elements"][0] == before["elements"][0]
    assert after["table"][1] / after["messages"][1] == pytest.approx(before["table"][1] / before["messages"][1], 0.05)
    for key in ("system", "errors", "KCKRG001"):
        screen.open(key)
    assert sizes()["elements"] == after["elements"]


def test_ctrl_t_changes_the_theme_of_panels_and_plots(screen):
    panel = screen.open("QUATM001")
    for theme in ("light", "dark"):
        press(Key.Key_T, modifier=CTRL)
        screen.refreshes(1)
        for widget in (panel, find(panel, StripChart)._canvas):
            assert widget.grab().toImage().pixelColor(QPoint(1, 1)) == QColor(THEMES[theme]["panel"])


@pytest.mark.parametrize("theme", THEMES)
def test_text_has_a_contrast_that_tired_eyes_can_read(theme):
    def luminance(name):
        channels = QColor(THEMES[theme][name]).getRgbF()[:3]
        linear = [each / 12.92 if each <= 0.04045 else ((each + 0.055) / 1.055) ** 2.4 for each in channels]
        return 0.2126 * linear[0] + 0.7152 * linear[1] + 0.0722 * linear[2] + 0.05

    pairs = [(ink, ground) for ink in ("ink", "muted", "warning", "error") for ground in ("panel", "window", "field")]
    for pair in (*pairs, ("warning", "warning_ground"), ("error", "error_ground"), ("ink", "selection")):
        darker, lighter = sorted(map(luminance, pair))
        assert lighter / darker >= 4.5, pair


def test_inputs_follow_the_rights_of_whoever_is_logged_in(make_plant, open_screen, monkeypatch):
    plant = make_plant(ELEMENTS, {"oven": OVEN})
    with editing_users(plant.folder) as users:
        users["ada"] = User("ada", "operator", ("QUA*", "OVN*"), hash_code("right-code"))
    screen = open_screen(plant.up())
    window, bar = screen.window, screen.window.bar
    expert, corrector, magnet = screen.open("expert:OVNLB001"), screen.open("CHHRG001"), screen.open("QUATM001")
    assert (bar.user.text(), bar.number.text()) == ("Log in", f"Console {screen.number}")
    assert find(magnet, Knob).locked
    assert "nobody is logged in" in find(magnet, Activity).text()

    click(bar.user)
    screen.until(window.login.isActiveWindow)
    press("ada", Key.Key_Tab, "wrong", Key.Key_Return)
    screen.until(lambda: window.login.answer.text() == "✖ The name or the code is wrong.")
    assert (window.login.code.text(), bar.user.text()) == ("", "Log in")
    type_into(window.login.code, "right-code", Key.Key_Return)
    screen.until(lambda: bar.user.text() == "ada, operator" and not window.login.isVisible())
    screen.activate()
    type_into(find(magnet, SetpointField, "SETT"), "4", Key.Key_Return)
    screen.settled("QUATM001", current=4)
    assert {each._code for each in expert.findChildren(Control) if each.locked} == {"RELE", "VENT"}
    screen.open("CHHRG001")
    assert "ada lacks the right" in find(corrector, Activity).text()

    with monkeypatch.context() as silent_supervisor:
        silent_supervisor.setattr(window.session.console, "logout", Mock(side_effect=dante.PlantError("No answer.")))
        click(bar.user)
        choose("Log out")
        screen.until(lambda: "ada is still logged in. No answer." in [key[-1] for key in window.session.book.folded])

    screen.open("QUATM001")
    click(bar.user)
    choose("Log out")
    screen.until(lambda: find(magnet, Knob).locked)


@pytest.fixture
def panels(plant):
    """Writes files into the shared plant's panels/, for this test only."""
    yield lambda name, source: plant.write(f"panels/{name}.py", source)
    for path in (plant.folder / "panels").glob("*.py"):
        path.unlink()


def test_the_panels_in_the_manual_work_as_files_of_a_plant(plant, panels, open_screen):
    for at, source in enumerate(re.findall(r"```python\n(.*?)```", MANUAL.read_text(), re.DOTALL)):
        panels(f"example{at}", source.replace("SR001", "RG001").replace('"HTR"', '"OVN"'))
    screen = open_screen(plant)
    click(button(screen.window.rail, "Injection"))
    panel = screen.window.docks["injection"].panel
    screen.refreshes(1)
    assert screen.window.docks["injection"].badge.text() == "SIMULATED"
    click(button(panel, "Fire"))
    screen.settled("KCKRG001", pulses=1, owner=screen.number)
    screen.close("injection")
    screen.settled("KCKRG001", owner=None)
    oven = screen.open("OVNLB001")
    assert (type(oven).__name__, find(oven, Readout).text(), notice(oven)) == ("Heater", "20.00 °C", "")


def test_the_manual_describes_each_public_name():
    assert [name for name in dante.consoles.__all__ if f"`{name}" not in MANUAL.read_text()] == []
    assert all(getattr(dante.consoles, name).__doc__ for name in dante.consoles.__all__)


def test_a_faulty_panel_file_is_told_with_its_line_and_harms_nothing_else(plant, panels, open_screen, qtbot):
    panels("typo", "x = 1\nclass (:\n")
    panels("empty", "x = 1\n")
    panels(
        "late",
        """
        from dante.consoles import Knob, Panel, Readout

        class Late(Panel):
            name = "late"

            def build(self):
                self.add_row("", Readout("NOSUCH01.x"), Readout("QUATM001.nope"), Knob("DCTRG001"))

            def refresh(self):
                1 / 0
        """,
    )
    screen = open_screen(plant)
    empty, typo = (key[-1] for key in screen.window.session.book.folded if key[2] == "panelFault")
    assert "panels/typo.py, line 2: SyntaxError" in typo
    assert "no Panel with a `name`" in empty
    with qtbot.capture_exceptions() as raised:
        panel = screen.open("late")
        screen.refreshes(2)
    assert [kind for kind, _, _ in raised] == [ZeroDivisionError]
    assert "panels/late.py, line 10: ZeroDivisionError" in notice(panel)
    assert [each.text() for each in panel.findChildren(Readout)] == ["— STALE", "— UNKNOWN SIM"]
    assert "has no service SETT" in find(panel, Knob).toolTip()


@pytest.mark.parametrize(("base", "key"), [("Panel", "mine"), ("ElementPanel", "OVNLB001")])
def test_a_panel_may_use_any_private_name(plant, panels, open_screen, base, key):
    panels(
        "mine",
        f"""
        from dante.consoles import {base}, Readout

        class Mine({base}):
            {'name = "mine"' if base == "Panel" else 'code = "OVN"'}
            _title = _icon = _place = _margin = "mine"

            def build(self):
                self._rows = self._grid = self._desk = self._notice = self._instruments = self._failure = "mine"
                self.add_row("Oven", Readout("OVNLB001.temperature"))

            def _tick(self):
                pass
        """,
    )
    screen = open_screen(plant)
    panel = screen.open(key)
    screen.refreshes(2)
    assert (find(panel, Readout).text(), panel._rows, notice(panel)) == ("20.00 °C", "mine", "")
    shipped = type(panel).__base__
    names = {*vars(panel), *dir(shipped)} - {*dir(QWidget)}
    assert {name for name in names if re.match("_[a-z]", name)} == {
        *("_rows", "_grid", "_desk", "_notice", "_instruments", "_failure")
    }


def test_a_subclass_that_takes_an_instrument_s_private_name_is_told(plant, panels, open_screen):
    panels(
        "big",
        """
        from dante.consoles import Panel, Readout

        class Big(Readout):
            def remember(self):
                self._field = self._colour_of_mine = 1

        class Mine(Panel):
            name = "mine"
        """,
    )
    screen = open_screen(plant)
    (told,) = (key[-1] for key in screen.window.session.book.folded if key[2] == "panelFault")
    assert "panels/big.py: Big replaces _field, which Readout uses itself" in told
    assert notice(screen.open("mine")) == ""


def test_a_closed_panel_gives_its_chart_back(screen, fresh):
    name = fresh("QUATM")
    trace = weakref.ref(find(screen.open(name), StripChart)._traces[0])
    screen.close(name)
    screen.until(lambda: trace() is None)
