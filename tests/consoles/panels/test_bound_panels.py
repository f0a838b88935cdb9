"""The panels of elements that are bound to the channels of an IOC, which starts after the console."""

from dante.consoles import Readout, SetpointField, Switch
from dante.consoles.instruments.activity import Activity
from dante.consoles.instruments.base import Control
from tests.consoles.screen import notice
from tests.foreign.servers import Ioc

RECORDS = """
record(ao, "PS:I") { field(VAL, "12.5") field(PINI, "YES") field(EGU, "kA") }
record(ai, "Gauge") { field(VAL, "2.1e-9") field(PINI, "YES") field(EGU, "Torr") field(PREC, "1") }
record(ao, "Motor") { }
record(bo, "Motor:Stop") { }
record(bo, "Screen") { field(VAL, "1") field(PINI, "YES") field(ZNAM, "In") field(ONAM, "Out") }
"""
LONG_NAME = "HUTCH-B:MONO:DCM-AX:BRAGG:DONE"
ELEMENTS = f"""
name,devil,class,address,writable,type,current.channel,setpoint.channel,pressure.channel,delay.channel,stop.channel
METER,300,MG1,ca://PS,,,:I,,,
SUPPLY,300,MG1,ca://PS,,,,:I,,
KICKER,300,KCK,ca://PS,,,,,,:I
STATION,300,RFS,ca://PS,,,,:I,,
GAUGE,300,VUG,ca://,,,,,Gauge,
SCREEN,300,CHN,ca://Screen,on,enum,,,,
MOTOR,300,CHN,ca://Motor,on,,,,,,:Stop
{LONG_NAME},300,CHN,ca://Gauge
"""


def test_panels_show_only_what_is_bound_and_take_units_and_words_when_the_ioc_starts(
    make_plant, open_screen, tmp_path, monkeypatch
):
    ioc = Ioc(tmp_path, RECORDS)
    for name, value in ioc.environment.items():
        monkeypatch.setenv(name, value)
    screen = open_screen(make_plant(ELEMENTS, settings="[alive]\ntimeout = 2").up())
    assert not screen.open("SCREEN").findChildren(Switch)
    (activity,) = screen.open("METER").findChildren(Activity)
    screen.until(lambda: activity.text().startswith("▲ Disconnected: no server has answered for it – ca://PS:I"))
    assert "Locked: it is read-only" in activity.text()
    assert not activity._stop.isEnabled()
    with ioc:
        screen.until(lambda: screen.window.docks["SCREEN"].panel.findChildren(Switch))
        vacuum = screen.open("vacuum")
        screen.until(lambda: vacuum._summary.text() == "Highest 2.10e-09 Torr, at GAUGE")
        (pressure,) = screen.open("GAUGE").findChildren(Readout)
        screen.until(lambda: "2.10e-09" in pressure.text())
        panels = {name: screen.open(name) for name in ("METER", "SUPPLY", "KICKER", "STATION")}
        screen.wait_for_refreshes(2)
        assert [notice(panel) for panel in panels.values()] == [""] * 4
        assert [len(panel.findChildren(Readout)) for panel in panels.values()] == [1, 0, 0, 0]
        (field,) = screen.open("SUPPLY").findChildren(SetpointField)
        screen.wait_for_refreshes(1)
        assert "column writable" in field.toolTip()
        assert all(control.locked for control in screen.open("SUPPLY").findChildren(Control) if control._code != "STOP")
        assert screen.sent() == []
        table = screen.open("table")
        table._table.selectAll()
        table._stop_selected()
        screen.until(lambda: screen.sent() == ["STOP MOTOR"])  # it is not busy, but another client may be moving it
        assert screen.window.session.index.search("PS:I") == ["METER", "SUPPLY", "KICKER", "STATION"]
        elements = screen.open("elements")
        elements._search.setText("HUTCH")
        screen.until(lambda: elements._tree.topLevelItemCount() == 1)
        assert elements._tree.viewport().width() > elements.fontMetrics().horizontalAdvance(LONG_NAME) + 28
