"""What the three gateways have in common: their supervision, reservation, rights and console numbers."""

import contextlib
import json
import os
import pwd
import signal
import socket
from pathlib import Path

import pytest
from p4p.client.thread import RemoteError
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QLineEdit

import dante
from dante.consoles import SetpointField
from dante.consoles.shell.main_window import MainWindow
from dante.plant.running import ask_supervisor
from dante.plant.supervisor_requests import ReloadUsersRequest, VouchRequest
from dante.plant.users import User, editing_users
from tests.harness import WAIT_TIMEOUT, error_of, frozen, wait_for
from tests.outsiders import Sql, Stars, claimed_consoles, epics_client, free_port, gateway_status, logged_user, magnets

ME = pwd.getpwuid(os.getuid()).pw_name


@pytest.fixture(scope="module")
def places(postgres):
    return {"stars": free_port(), "epics": free_port(), "search": free_port(), "store": postgres.new_database()}


@pytest.fixture(scope="module")
def plant(make_module_plant, places):
    settings = """
        [stars]
        port = {stars}
        [epics]
        port = {epics}
        search_port = {search}
        writers = ["{me}"]
        [logger]
        store = "{store}"
        [sql]
        expire_after = 30
    """
    plant = make_module_plant(magnets(9), settings=settings.format(**places, me=ME))
    plant.write("sequences/go.py", "def run(console, name: str):\n    console.send('SETT', name, 3).wait()\n")
    return plant.up()


@pytest.fixture
def stars(plant, places):
    with Stars(plant, places["stars"]) as stars:
        yield stars


@pytest.fixture
def writes(stars, places):
    """For each protocol, a function that sets a magnet and returns "done" or the error's code."""

    def by_stars(name, value):
        result = term.result(f"dante.{name}", f"SETT {value}")
        return "done" if result == "Ok:" else result.split(":")[1].strip()

    def by_epics(name, value):
        try:
            context.put(f"DANTE:{name}:setpoint", value, timeout=WAIT_TIMEOUT)
        except RemoteError as error:
            return str(error).partition(":")[0]
        return "done"

    def by_sql(name, value):
        sql.wait_for_gateway()
        state, code = sql.outcome(sql.request(f"{name}.setpoint", value))
        return code or state

    term = stars.login("term1")
    with epics_client(places["search"]) as context, Sql(places["store"], "anna") as sql:
        yield {"term1": by_stars, ME: by_epics, "anna": by_sql}


@pytest.fixture
def set_users(plant):
    def set_users(*users):
        with editing_users(plant.folder) as stored:
            stored.clear()
            stored |= {name: User(name, role, patterns, "no code fits") for name, role, *patterns in users}
        ask_supervisor(plant.folder, ReloadUsersRequest())

    yield set_users
    set_users()


def test_status_shows_each_gateway(plant, places):
    listed = json.loads(plant.cli("status", "--json").stdout)
    assert [(row["cpu"], row["role"], row["state"]) for row in listed if "detail" in row] == [
        (211, "STARS", "Alive"),
        (212, "EPICS", "Alive"),
        (213, "SQL", "Alive"),
    ]
    shown = plant.cli("status").stdout
    assert f"STARS: It listens on 127.0.0.1:{places['stars']}." in shown
    assert "SQL: It serves the schema plant of postgresql://" in shown
    assert places["store"].split(":")[2].partition("@")[0] not in shown, "the password"


def test_a_write_through_each_is_refused_while_a_qt_console_holds_the_element(plant, writes, qtbot):
    window = MainWindow(plant.folder, remember=False)
    qtbot.addWidget(window)
    window.show()
    panel = window.open("QUATM001")
    field = next(field for field in panel.findChildren(SetpointField) if field._code == "SETT")
    editor = field.findChild(QLineEdit)
    qtbot.waitUntil(lambda: bool(field.text()) and not field.locked, timeout=WAIT_TIMEOUT * 1000)
    editor.selectAll()
    qtbot.keyClicks(editor, "5")
    assert (field.element, field.text(), field.unsent) == ("QUATM001", "5", True)
    qtbot.keyClick(editor, Qt.Key.Key_Return)
    assert not field.unsent
    console = window.session.console
    wait_for(lambda: (record := console.read("QUATM001")).current == 5 and record.owner == console.number)
    assert [write("QUATM001", 1) for write in writes.values()] == ["elementReserved"] * 3
    assert console.get("QUATM001.setpoint") == 5
    window.close()
    wait_for(lambda: writes["term1"]("QUATM001", 1) == "done")


def test_in_a_plant_with_users_an_outsider_has_the_rights_of_the_user_of_that_name(plant, stars, writes, set_users):
    own = dict(zip(writes, ("QUATM002", "QUATM003", "QUATM004"), strict=True))
    set_users(("boss", "expert"))
    assert [write(own[name], 1) for name, write in writes.items()] == ["accessDenied"] * 3
    set_users(("boss", "expert"), *((name, "operator", own[name]) for name in writes))
    for name, write in writes.items():
        assert (write(own[name], 1.5), write("CHHTM001", 0)) == ("done", "accessDenied")
    assert [logged_user(plant, f"{own[name]} 1.5") for name in writes] == list(writes)
    set_users(("boss", "expert"), *((name, "viewer") for name in writes))
    assert [write(own[name], 2) for name, write in writes.items()] == ["accessDenied"] * 3


def test_stars_rights_follow_the_login_for_commands_and_sequences(stars, set_users):
    set_users(("boss", "expert"), ("shift", "operator", "QUATM005"), ("guest", "viewer"))
    boss, shift, guest = map(stars.login, ("boss", "shift", "guest"))
    guest.send("boss>dante.QUATM005 SetValue 1")
    assert "Er: accessDenied: guest is a viewer" in boss.read()
    assert guest.result("dante.QUATM005", "GetValue") == "0.0"
    assert guest.result("dante", "Run go QUATM005").startswith("Er: accessDenied")
    assert shift.result("dante.QUATM005", "RELE force").startswith("Er: accessDenied")
    assert guest.result("dante", "Stop").startswith("Er: accessDenied")
    assert shift.result("dante", "Stop") == "Ok:"
    assert shift.result("dante", "Stop quads").startswith("Er: accessDenied")
    assert shift.result("dante", "Run go QUATM005") == "Ok:"
    assert "accessDenied: shift may command only QUATM005" in shift.result("dante", "Run go QUATM006")


def test_nobody_but_a_gateway_is_taken_at_their_word(plant, set_users):
    set_users(("boss", "expert"))
    with plant.connect() as console:
        place = {"console": console.number, "incarnation": console.__dante__.exchange.attachment.incarnation}
        with pytest.raises(dante.AccessError, match="Only a gateway"):
            ask_supervisor(plant.folder, VouchRequest("boss", "boss", **place))
        assert console.user is None


def test_a_grant_outlasts_a_restart_of_caron(plant, stars, set_users):
    set_users(("shift", "operator"))
    shift = stars.login("shift")
    assert shift.result("dante.QUATM007", "SETT 1") == "Ok:"
    plant.kill(200)
    plant.wait_until_alive()
    wait_for(lambda: shift.result("dante.QUATM007", "SETT 2.25") == "Ok:")
    assert logged_user(plant, "QUATM007 2.25") == "shift"


def test_the_last_console_numbers_are_kept_for_the_control_room(plant, stars):
    term = stars.login("late")
    with contextlib.ExitStack() as stack:

        def is_refused():
            while len(claimed_consoles(plant)) < 90:
                stack.enter_context(dante.connect(plant.folder))
            return term.result("dante.QUATM008", "RELE").startswith("Er: noFreeConsole: ")

        wait_for(is_refused)
        assert term.result("dante.QUATM008", "GetValue") == "0.0"
        stack.enter_context(dante.connect(plant.folder))
    assert term.result("dante.QUATM008", "SetValue 1") == "Ok:"


@pytest.fixture
def stops(stars, places):
    """For each protocol, a function that stops a magnet, and raises unless the gateway says that it has."""

    def by_stars(name):
        assert term.result(f"dante.{name}", "Stop") == "Ok:"

    def by_sql(name):
        sql.wait_for_gateway()
        assert sql.outcome(sql.request(f"{name}.STOP")) == ("done", None)

    term = stars.login("stopper")
    with epics_client(places["search"]) as context, Sql(places["store"], "bert") as sql:
        yield {
            "stopper": by_stars,
            ME: lambda name: context.put(f"DANTE:{name}:STOP", 1, timeout=WAIT_TIMEOUT),
            "bert": by_sql,
        }


def test_a_stop_through_each_gets_in_when_every_console_number_is_taken(plant, stars, stops):
    with contextlib.ExitStack() as stack:
        console = stack.enter_context(dante.connect(plant.folder))
        with contextlib.suppress(dante.PlantError):
            while True:
                stack.enter_context(dante.connect(plant.folder))
        for number, (name, stop) in enumerate(stops.items(), 2):
            ramp = console.send("SETT", f"CHHTM00{number}", 100)
            wait_for(lambda number=number: console.get(f"CHHTM00{number}.busy"))
            stop(f"CHHTM00{number}")
            assert error_of(ramp).code == "stopped"
            assert logged_user(plant, f"STOP CHHTM00{number}") == name


def test_a_stop_does_not_wait_for_a_frozen_supervisor_in_a_plant_with_no_users(plant, stops):
    with plant.connect() as console:
        ramp = console.send("SETT", "CHHTM005", 100)
        wait_for(lambda: console.get("CHHTM005.busy"))
        with frozen(plant.supervisor_pid()):
            stops["stopper"]("CHHTM005")
        assert error_of(ramp).code == "stopped"


def test_a_gateway_is_started_again_when_it_dies_and_goes_down_with_the_plant(plant, places, stars):
    pid = gateway_status(plant, "STARS")["pid"]
    os.kill(pid, signal.SIGKILL)
    after = wait_for(lambda: (now := gateway_status(plant, "STARS"))["pid"] != pid and now["state"] == "Alive" and now)
    with plant.connect() as console:
        console.restart(211)
    plant.wait_until_alive()
    assert (after["restarts"], gateway_status(plant, "STARS")["restarts"]) == (1, 2)
    term = stars.login("term1")
    with Sql(places["store"], "anna") as sql:
        running = sql.request("CHHTM009.setpoint", 100)
        wait_for(lambda: sql.value("CHHTM009.busy"))
        plant.down()
        assert term.read() is None
        assert (sql.outcome(running), sql.value("CHHTM009.current")) == (("failed", "outcomeUnknown"), None)
    plant.up()
    assert stars.login("term1").result("dante.QUATM009", "SETT 4.5") == "Ok:"
    assert logged_user(plant, "QUATM009 4.5") == "term1"


def test_a_taken_port_is_a_clear_error_and_a_reload_applies_the_new_settings(make_plant):
    taken, port = free_port(), free_port()
    plant = make_plant(magnets(1), settings=f"[stars]\nport = {taken}\n[epics]\nport = {taken}\nsearch_port = {port}")
    with socket.create_server(("127.0.0.1", taken)):
        said = plant.cli("up", "--detach", check=False).stderr
    for name in ("STARS", "EPICS"):
        assert f"The {name} gateway: It cannot listen on 127.0.0.1:{taken}: Address already in use. Change" in said
    plant.write("plant.toml", f'name = "test"\n[stars]\nport = {port}')
    assert plant.cli("reload").stdout.splitlines()[1:] == [
        f"The STARS gateway: It listens on 127.0.0.1:{port}.",
        "The EPICS gateway has been stopped.",
    ]
    with Stars(plant, port) as stars:
        term = stars.login("term1")
        term.ask("System flgon dante.QUATM002")
        plant.write("elements.csv", magnets(2))
        plant.reload()
        term.until("dante.QUATM002>term1 _ChangedValue 0.0")
    for pid in (plant.supervisor_pid(), plant.pid(200), plant.pid(300), gateway_status(plant, "STARS")["pid"]):
        assert not any(library in Path(f"/proc/{pid}/maps").read_text() for library in ("/p4p/", "/psycopg"))


@pytest.mark.parametrize(
    ("settings", "fault"),
    [
        ("[stars]\nprot = 1", "prot under [stars] is no setting. Did you mean port?"),
        ('[stars]\nhub = "host:99999"', 'it should be like "host:6057"'),
        ('[epics]\nlisten = "eth0"', "it should be an IPv4 address"),
        ("[sql]", "[sql] needs a PostgreSQL store"),
        ("[stars]", "it cannot tell WGLE*001 from WGLE_001"),
        ("[stars]", "it cannot tell PS:1 from PS/1"),
    ],
)
def test_wrong_settings_are_refused_before_anything_starts(make_plant, settings, fault):
    plant = make_plant(
        "name,devil,address,class\nWGLE*001,300,sim\nWGLE_001,300,sim\nPS:1,300,sim,MG1\nPS/1,300,sim,MG1",
        settings=settings,
    )
    assert fault in plant.cli("check", check=False).stderr
