"""A plant whose names have every allowed form, taken through every feature."""

import json

import pytest
from PySide6.QtCore import QCoreApplication, QEvent

import dante
from dante.consoles.shell.main_window import MainWindow
from dante.gateways.bluesky import Device
from dante.mailbox.queue_list import read_queue_list
from dante.operations import load_dataset
from tests.consoles.screen import Screen
from tests.harness import error_of, frozen, outcome, run, wait_for, wait_for_archive, wait_for_message
from tests.network import Network
from tests.outsiders import Sql, Stars, free_port

LONGEST = "RING-SECTOR-07/GIRDER-3:POWER-SUPPLY:QUADRUPOLE1"
SUPPLIES = ["Q", "QF1", "QF2", "QF12", "007", "1E5", "QUAD:LI21", "QUAD:LI21:201", "SR/PS/Q*1", "DH*T*001", LONGEST]
OVEN, OTHER_OVEN, KNOB = "HALL/OVEN:1", "HALL/OVEN:1:LOST", "ORBIT/BUMP:1"
ELEMENTS = "\n".join(
    [
        "name,devil,class,kind,location,position,length,address,max,slew,setpoint.high,members",
        *(f"{name},300,MG1,,Hall A,{place},0.25,sim,100,1000,50," for place, name in enumerate(SUPPLIES)),
        "SLOW-SUPPLY:WITH/A-LONG-NAME,300,,qua,,,,sim,100,0.001,,",
        f"{OVEN},301,OVN,,,12,,sim,,,,",
        f"{OTHER_OVEN},301,OVN,,,,,sim,,,,",
        "VACUUM,301,VUG,,,,,sim,,,,",
        "VACUUM:1,301,VUG,,,,,sim,,,,",
        f"{KNOB},301,KNB,,,,,,,,,QUAD:LI21:201:2 quad:li21=-1 007:0.5",
    ]
)
CLASSES = {
    "oven": """
        from dante import DeviceError, Element, Reading, Simulator, service

        class SimulatedOven(Simulator):
            door = 0.0

            def reply(self, line):
                self.door = float(line or self.door)
                return str(self.door)

        class Oven(Element, code="OVN", simulator=SimulatedOven, period=0.05):
            position = Reading(float)

            def control(self):
                self.position = float(self.port.query(""))
                if self.position < 0:
                    raise DeviceError("the door has hit QUATM001")

            @service("DOOR")
            def move(self, position: float):
                self.port.query(str(position))
    """
}


@pytest.fixture(scope="module")
def store(postgres):
    return postgres.new_database()


@pytest.fixture(scope="module")
def stars_port():
    return free_port()


@pytest.fixture(scope="module")
def plant(make_module_plant, store, stars_port):
    settings = f"""
        [logger]
        store = "{store}"
        [sql]
        period = 0.1
        [stars]
        port = {stars_port}
        [post_mortem.trip]
        elements = ["QUAD:*", "{LONGEST}"]
        alarms = ["QUAD:LI21:201"]
        after = 0
    """
    plant = make_module_plant(ELEMENTS, CLASSES, settings)
    plant.write("sequences/go.py", 'def run(console, name: str):\n    console.send("SETT", name, 7).wait()\n')
    return plant.up()


@pytest.fixture
def console(plant):
    with plant.connect() as console:
        yield console
        for name in console.names():
            if console.read(name).owner == console.number:
                run(console, "RELE", name)


def setpoints(console, names=SUPPLIES):
    return [console.get(f"{name}.setpoint") for name in names]


def logged(plant, *filters):
    return [json.loads(line) for line in plant.printed("log", "--json", *filters).splitlines()]


def test_each_command_reaches_its_own_element_and_is_logged_and_archived_under_its_name(plant, console):
    assert len(LONGEST) == 48
    wait_for_archive(console, f"{LONGEST}.setpoint")
    for value, name in enumerate(SUPPLIES, 20):
        run(console, "SETT", name.lower(), value)
    assert setpoints(console) == list(range(20, 20 + len(SUPPLIES)))
    for value, name in enumerate(SUPPLIES, 20):
        rows = logged(plant, "--element", name)
        assert {row["element"] for row in rows} == {name}
        assert f"{console.number} SETT {name} {value}" in [row["text"] for row in rows]
        wait_for(lambda name=name, value=value: value in console.history(f"{name}.setpoint").values)


def test_the_command_line_sets_ramps_runs_and_lists_them(plant, console):
    plant.printed("set", *(f"{name}=1" for name in SUPPLIES))
    plant.printed("ramp", "QUAD:LI21:201=2", f"{LONGEST}=3")
    plant.printed("run", "go", "SR/PS/Q*1")
    assert setpoints(console, ["QUAD:LI21", "QUAD:LI21:201", LONGEST, "SR/PS/Q*1"]) == [1, 2, 3, 7]
    assert list(json.loads(plant.printed("get", "QF1..QF12.setpoint", "--json"))) == ["QF1", "QF2", "QF12"]
    described = " ".join(plant.printed("list", "QF2").split())
    assert "location Hall A" in described
    assert "length 0.25 m" in described


@pytest.mark.parametrize("name", ["Q", "QUAD:LI21:201", LONGEST])
def test_a_commands_error_has_its_element_in_the_exception_the_message_and_the_log(plant, console, name):
    assert error_of(console.send("SETT", name, 1000)).element == name
    message = wait_for_message(console, "outOfLimits")
    assert (message.element, message.text.endswith(message.detail)) == (name, True)
    assert [row["text"] for row in logged(plant, "--element", name, "--kind", "error")][-1] == message.text
    assert error_of(console.ramp({"QF1": 0, name: 1000})).element == name
    assert error_of(console.send("SETT", name + "X" * 48, 0)).element is None


def test_a_failing_element_is_named_by_its_errors_and_alarms_and_not_by_their_text(plant, console):
    for name in (OVEN, OTHER_OVEN):
        outcome(console.send("DOOR", name, -1))
    wait_for(lambda: {OVEN, OTHER_OVEN} <= {alarm.element for alarm in console.alarms()})
    assert {row["element"] for row in logged(plant, "--code", "deviceError")} == {OVEN, OTHER_OVEN}
    with pytest.raises(dante.StaleError):  # the reading, although the row has a `position` too
        console.get(f"{OVEN}.position")
    assert plant.printed("alarms", "ack", OTHER_OVEN) == f"Acknowledged {OTHER_OVEN}:lost\n"
    assert plant.printed("alarms", "ack", f"{OVEN}:lost") == f"Acknowledged {OVEN}:lost\n"
    outcome(console.send("DOOR", OVEN, 0))
    assert wait_for_message(console, "controlResumed").element == OVEN


def test_an_alarm_triggers_its_post_mortem_and_is_shelved_apart_from_a_shorter_name(plant, console):
    for name in ("QUAD:LI21", "QUAD:LI21:201"):
        run(console, "SETT", name, 60)
        wait_for(lambda name=name: f"{name}.setpoint:limit" in [alarm.name for alarm in console.alarms()])
    (event,) = wait_for(lambda: json.loads(plant.printed("post-mortem", "--json")))
    assert event["cause"].startswith("QUAD:LI21:201.setpoint:limit ")
    assert f"{LONGEST}.current" in json.loads(plant.printed("post-mortem", "show", "--json"))["channels"]
    for choice in ("quad:li21:201", "QUAD:LI21:201.setpoint", "QUAD:LI21:201.setpoint:limit", "QUAD:LI21:201:lost"):
        plant.printed("alarms", "shelve", choice, "--until", "1h")
        assert {alarm.element for alarm in console.alarms() if alarm.shelved_until} == {"QUAD:LI21:201"}
        plant.printed("alarms", "unshelve", "QUAD:*")


@pytest.mark.parametrize("suffix", ["csv", "dat"])
def test_a_dataset_is_saved_and_restored(plant, console, tmp_path, suffix):
    path = tmp_path / f"saved.{suffix}"
    plant.printed("set", *(f"{name}={value}" for value, name in enumerate(SUPPLIES)))
    plant.printed("dataset", "save", path, *SUPPLIES)
    assert list(load_dataset(path, plant.folder).settings) == SUPPLIES
    plant.printed("set", f"{','.join(SUPPLIES)}=-1")
    plant.printed("dataset", "restore", path, "--yes")
    assert setpoints(console) == list(range(len(SUPPLIES)))


def test_a_knob_turns_its_members_and_no_name_becomes_a_path(plant, console):
    members = ["QUAD:LI21:201", "QUAD:LI21", "007"]
    plant.printed("set", f"{','.join(members)}=0")
    run(console, "SETT", KNOB, 2)
    run(console, "DOOR", OVEN, 5)
    assert setpoints(console, members) == [4, -2, 1]
    assert [path.name for path in (plant.folder / "data/knobs").iterdir()] == ["ORBIT%2FBUMP%3A1.json"]
    assert (plant.folder / "data/simulators/HALL%2FOVEN%3A1.OVN.json").is_file()
    plant.kill(301)
    plant.wait_until_alive()
    assert wait_for(lambda: [console.get(f"{KNOB}.setpoint"), console.get(f"{OVEN}.position")]) == [2, 5]


def test_a_running_command_is_listed_and_stopped(plant, console):
    name = "SLOW-SUPPLY:WITH/A-LONG-NAME"
    ticket = console.send("SETT", name, 90)
    (queued,) = wait_for(lambda: [line for line in read_queue_list(plant.window(300)) if line.text.endswith(" 90")])
    assert (queued.element, queued.text) == (name, f"SETT {name} 90")
    dante.stop("SLOW-*", plant=plant.folder)
    assert outcome(ticket) == "stopped"


def test_the_stars_and_sql_gateways_and_bluesky_read_and_write_them(plant, console, store, stars_port):
    with Stars(plant, stars_port) as stars:
        term = stars.login("term1")
        assert term.result("dante", "ListElements QUAD:*") == "QUAD_LI21 QUAD_LI21_201"
        assert term.result("dante.SR_PS_Q_1", "SETT 11") == "Ok:"
        assert term.result("dante.SR_PS_Q_1.setpoint", "GetValue") == "11.0"
        assert term.result("dante.SR_PS_Q_1.length", "GetValue") == "0.25"
        assert term.result("dante.SR_PS_Q_1", "RELE") == "Ok:"
    with Sql(store) as sql:
        sql.wait_for_gateway()
        assert sql.outcome(sql.request(f"{LONGEST}.setpoint", "12")) == ("done", None)
        wait_for(lambda: sql.value(f"{LONGEST}.setpoint") == 12)
        assert sql.rows("SELECT static->>'location' FROM plant.elements WHERE element = '007'") == [("Hall A",)]
    device = Device(console, "QUAD:LI21:201.setpoint")
    assert list(device.read()) == ["QUAD_LI21_201_setpoint"]


@pytest.fixture
def screen(plant, qtbot):
    window = MainWindow(plant.folder, remember=False)
    window.resize(1800, 900)
    window.show()
    yield Screen(qtbot, plant, window)
    window.close()
    window.deleteLater()
    QCoreApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)


def test_the_console_finds_opens_and_shows_them(screen):
    index, registry = screen.window.session.index, screen.window.registry
    assert index.search("location=hall_a") == SUPPLIES
    kinds = index.grouped("kind")
    assert (kinds["QUA"], kinds["DH*"]) == (["SLOW-SUPPLY:WITH/A-LONG-NAME"], ["DH*T*001"])
    assert sorted(name for names in kinds.values() for name in names) == sorted(index.entries)
    keys = ("vacuum", "VACUUM", "vacuum:1", f"expert:{KNOB}")
    opened = [(found.cls.__name__, found.argument) for found in map(registry.resolve, keys)]
    assert opened == [("VacuumPanel", ""), ("GaugePanel", "VACUUM"), ("GaugePanel", "VACUUM:1"), ("ExpertPanel", KNOB)]
    table = screen.open("table")._table
    screen.until(lambda: table.columnWidth(0) > table.fontMetrics().horizontalAdvance(LONGEST))


def test_rights_hold_on_a_crate_with_and_without_its_link(tmp_path):
    elements = "name,devil,class,address,slew\n" + "".join(f"{name},301,MG1,sim,1000\n" for name in SUPPLIES)
    rights = ["QUAD:LI21", "QF1..QF2", LONGEST, *(f"{LONGEST[:-2]}{number}" for number in range(4))]
    allowed = ["QF1", "QF2", "QUAD:LI21", LONGEST]
    with Network(tmp_path, elements, {"crate1": [301]}, settings="[alive]\ntimeout = 2\n") as network:
        network.centre.printed("user", "add", "anna", "--elements", ",".join(rights), input="open sesame\n")
        console = network.up()["crate1"].connect(user="anna", code="open sesame")
        assert [name for name in SUPPLIES if outcome(console.send("SETT", name, 1)) == "done"] == allowed
        assert setpoints(console, allowed) == [1] * len(allowed)
        assert wait_for_message(console, "accessDenied").element == "Q"
        wait_for((network["crate1"].folder / "data/known-users.json").exists)
        with frozen(network.centre.pid(200)):
            wait_for(lambda: not network["crate1"].map().central.caron_is_running())
            run(console, "STOP", LONGEST)
            assert error_of(console.send("STOP", "QF12")).element == "QF12"
        wait_for(lambda: any(" STOP " in row["text"] for row in logged(network.centre, "--element", LONGEST)))
