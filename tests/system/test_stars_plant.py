"""The plant as a STARS node, in its own server and in another."""

import contextlib
import itertools
import socket
import time

import pytest

from dante.client.reading.reader import Reader
from dante.gateways.channels import ChannelDirectory
from dante.gateways.stars.events import EventPublisher
from dante.gateways.stars.names import StarsNames
from tests.harness import WAIT_TIMEOUT, frozen, run, wait_for
from tests.outsiders import (
    KEYWORDS,
    SCOPE,
    LineConnection,
    Stars,
    claimed_consoles,
    free_port,
    gateway_status,
    logged_user,
    magnets,
)

ELEMENTS = magnets(12) + "WGLE*001,300,sim,,,,\nOSCTM001,300,,,,,\nQUATM099,301,sim,,,,\n"
SEQUENCE = """
def run(console, name: str, current: float = 1.0):
    yield 0.5, "setting"
    console.send("SETT", name, current).wait()
    return f"at {console.get(name + '.setpoint')}"
"""
NUMBERS = itertools.count(1)


@pytest.fixture(scope="module")
def served(make_module_plant):
    port = free_port()
    plant = make_module_plant(ELEMENTS, {"scope": SCOPE}, f"[stars]\nport = {port}")
    plant.write("sequences/magnets/go.py", SEQUENCE)
    plant.write("sequences/crash.py", "import os\ndef run(console):\n    os._exit(7)\n")
    return plant.up(), port


@pytest.fixture
def stars(served):
    with Stars(*served) as stars:
        yield stars


@pytest.fixture
def term(stars):
    return stars.login("term1")


@pytest.fixture
def console(stars):
    with stars.plant.connect() as console:
        yield console


@pytest.fixture
def number():
    return f"{next(NUMBERS):03}"


def arrive(term, name):
    wait_for(lambda: term.result(name, "IsBusy") == "0")


def test_an_element_follows_the_device_conventions(term, number):
    name = f"dante.QUATM{number}"
    for command, result in [
        ("hello", "nice to meet you."),
        ("GetValue", "0.0"),
        ("SetValue 0.1", "Ok:"),
        ("GetValue", "0.1"),
        ("SetValueREL 0.2", "Ok:"),
        ("GetValue", "0.3"),
        ("IsBusy", "0"),
        ("Stop", "Ok:"),
        ("StopEmergency", "Ok:"),
        ("Dance", "Er: Bad command or parameter."),
        ("SetValue", "Er: Bad command or parameter."),
        ("help SetValue", "SETT CURRENT: Ramp to a current."),
    ]:
        assert term.ask(f"{name} {command}") == f"{name}>term1 @{command} {result}"
        arrive(term, name)
    assert term.result(name, "help").startswith("hello help GetValue SetValue SetValueREL IsBusy Stop StopEmergency ")
    assert "SETT" in term.result(name, "help").split()
    for absent in ("dante.QUATM777", f"{name}.colour", "dante."):
        assert term.ask(f"{absent} GetValue") == f"dante>term1 @GetValue Er: {absent} is down."


def test_what_the_plant_refuses_is_answered_with_its_code(term, number):
    name = f"dante.QUATM{number}"
    assert term.result(name, "SetValue 101").startswith("Er: outOfLimits: ")
    assert term.result(name, "SetValue nan").startswith("Er: badParameter: ")
    assert term.result(name, "SetValueREL x").startswith("Er: badParameter: ")
    assert term.result(f"{name}.state", "SetValueREL 1").startswith("Er: badParameter: ")
    assert term.result(f"{name}.current", "SetValue 1").startswith("Er: serviceNotFound: ")
    assert term.result(name, "POWR off") == "Ok:"
    assert term.result(name, "SetValue 1").startswith("Er: commandRefused: ")


def test_fields_services_and_names_with_a_star_are_reached(term):
    assert term.result("dante.WGLE_001.setpoint", "SetValue 0.01") == "Ok:"
    wait_for(lambda: term.result("dante.WGLE_001.setpoint", "GetValue") == "0.01")
    assert term.result("dante.WGLE_001.state", "GetValue") == "on"
    assert term.result("dante.WGLE_001.max_slew", "GetValue") == "10.0"
    assert term.result("dante", "ListElements W*") == "WGLE_001"
    assert term.result("dante.OSCTM001", "DMND 2") == "Ok:"
    assert term.result("dante.OSCTM001", "GetValue") == "2 2"
    assert term.result("dante.OSCTM001", 'NAME "a\\nb>c \xc2\xb5"') == "Ok:"
    assert term.result("dante.OSCTM001.label", "GetValue") == r"a\nb\x3ec \xb5"


def test_a_setting_answers_when_it_has_started_and_another_node_may_stop_it(stars, term, number):
    name, other = f"dante.CHHTM{number}", stars.login("term2")
    other.ask(f"System flgon {name}")
    term.send(f"{name} SetValue 100\n{name} IsBusy\n{name} SetValue 5")
    assert [term.read().partition(" ")[2] for _ in range(3)] == [
        "@SetValue 100 Ok:",
        "@IsBusy 1",
        "@SetValue 5 Er: Busy.",
    ]
    assert other.read() == f"{name}>term2 _ChangedIsBusy 1"
    assert other.read().startswith(f"{name}>term2 _ChangedValue ")
    other.send(f"{name} Stop")
    last = [line for line in other.until("_ChangedIsBusy 0") if "_ChangedValue" in line]
    stopped_at = term.result(name, "GetValue")
    assert 0 < float(stopped_at) < 100
    assert all(line.endswith(f" {stopped_at}") for line in last[-1:])


def test_even_the_shortest_move_is_announced_from_start_to_end(term):
    name = "dante.OSCTM001.gain"
    term.ask(f"System flgon {name}")
    term.send(f"{name} SetValue 3")
    events = [line.partition(" ")[2] for line in term.until("_ChangedIsBusy 0") if " _" in line]
    assert events == ["_ChangedIsBusy 1", "_ChangedValue 3", "_ChangedIsBusy 0"]


def test_a_value_never_goes_ahead_of_the_news_of_its_move(stars, number):
    name, published = f"dante.QUATM{number}", []
    reader = Reader(stars.plant.folder)
    channels = ChannelDirectory(reader)
    events = EventPublisher(channels, StarsNames(reader), lambda _, body: published.append(body))
    events.follow(name)
    with events.hold_back(name, "all events"), stars.plant.connect() as console:
        sent_at = time.monotonic()
        run(console, "SETT", f"QUATM{number}", 2)
        events.publish_changes(name)
    events.publish_move(name, sent_at)
    assert published == ["_ChangedIsBusy 1", "_ChangedValue 2.0", "_ChangedIsBusy 0"]


def test_a_change_from_any_console_is_an_event_and_readers_take_no_number(stars, term, console, number):
    name = f"QUATM{number}"
    term.ask(f"System flgon dante.{name}.setpoint")
    run(console, "SETT", name, 7)
    term.until(f"dante.{name}.setpoint>term1 _ChangedValue 7.0")
    assert term.result(f"dante.{name}", "GetValue") == "7.0"
    wait_for(lambda: claimed_consoles(stars.plant) == [console.number])


def test_a_stale_value_answers_with_an_error(stars, term):
    term.ask("System flgon dante.QUATM099")
    with frozen(stars.plant.pid(301)):
        assert term.read() == "dante.QUATM099>term1 _ChangedQuality stale"
        for command in ("GetValue", "IsBusy", "SetValueREL 1"):
            assert term.result("dante.QUATM099", command).startswith("Er: QUATM099.")
    assert [term.read(), term.read()] == [
        f"dante.QUATM099>term1 _Changed{change}" for change in ("Quality good", "Value 0.0")
    ]


def test_two_logins_are_two_consoles_whatever_they_call_themselves(stars, term, console, number):
    name, other = f"QUATM{number}", stars.login("term2")
    assert term.result(f"dante.{name}", "SETT 1.25") == "Ok:"
    assert other.result(f"dante.{name}", "SetValue 2").startswith("Er: elementReserved: ")
    other.send(f"term1>dante.{name} SetValue 2.75")
    assert "@SetValue 2.75 Er: elementReserved: " in term.read()
    assert (logged_user(stars.plant, f"{name} 1.25"), logged_user(stars.plant, f"{name} 2.75")) == ("term1", "term2")
    term.close()
    wait_for(lambda: console.read(name).owner is None)
    assert other.result(f"dante.{name}", "SetValue 2") == "Ok:"


def test_a_command_runs_although_its_sender_leaves_at_once(term, console, number):
    term.send(f"dante.QUATM{number} SetValue 4\nquit")
    wait_for(lambda: console.get(f"QUATM{number}.current") == 4 and not console.read(f"QUATM{number}").owner)


def test_a_sequence_answers_at_its_end_and_runs_under_the_logins_name(stars, term, console, number):
    name = f"QUATM{number}"
    assert term.result("dante", "ListSequences") == "crash magnets/go"
    assert term.result(f"dante.{name}", "SETT 1") == "Ok:"
    term.ask("System flgon dante")
    assert term.ask(f"dante Run go {name} current=8.5") == "dante>term1 _Progress go 0.5 setting"
    assert term.read() == f"dante>term1 @Run go {name} current=8.5 Ok: at 8.5"
    assert logged_user(stars.plant, f"{name} 8.5") == "term1"
    assert "outOfLimits" in term.result("dante", f"Run go {name} 500")
    assert term.result("dante", "Run nothing").startswith("Er: There is no sequence nothing.")
    assert term.result("dante", "Run crash") == "Er: outcomeUnknown: The process of crash ended with status 7."


def test_abort_halts_a_sequence_and_what_it_moves(term, console, number):
    name = f"CHHTM{number}"
    term.send(f"dante Run go {name} 100")
    wait_for(lambda: console.get(f"{name}.busy"))
    assert term.result("dante", "Run crash") == "Er: Busy."
    assert term.ask("dante Abort") == f"dante>term1 @Run go {name} 100 Er: stopped: go was aborted."
    assert term.read() == "dante>term1 @Abort Ok:"
    assert (console.get(f"{name}.busy"), console.get(f"{name}.owner")) == (False, None)


def test_the_plant_joins_another_server_and_rejoins_after_a_break(make_plant):
    port = free_port()
    plant = make_plant(magnets(2), settings=f'[stars]\nhub = "127.0.0.1:{port}"')
    plant.write("stars/dante.key", "\n".join(KEYWORDS))
    plant.up()
    assert "has not joined" in gateway_status(plant, "STARS")["detail"]

    def accept_login(challenge, keyword):
        hub = stack.enter_context(contextlib.closing(LineConnection(server.accept()[0])))
        assert hub.ask(challenge) == f"dante {keyword}"
        return hub

    with socket.create_server(("127.0.0.1", port)) as server, contextlib.ExitStack() as stack:
        server.settimeout(WAIT_TIMEOUT)
        accept_login("2461", "bravo").close()
        hub = accept_login("10000", "bravo")
        hub.send("System>dante Ok:\nterm1>dante _Event\nterm1>dante @reply")
        assert hub.ask("term1>dante.QUATM001 GetValue") == "dante.QUATM001>term1 @GetValue 0.0"
        assert hub.ask("term1>dante say a>b") == "dante>term1 @say a?b Er: Bad command or parameter."
        assert hub.result("term1>dante.QUATM001", "SETT 2.5") == "Ok:"
        assert hub.result("term2.gui>dante.QUATM001", "SetValue 3").startswith("Er: elementReserved")
        assert (logged_user(plant, "QUATM001 2.5"), gateway_status(plant, "STARS")["state"]) == ("term1@hub", "Alive")
        hub.close()
        hub = accept_login("0", "alpha")
        assert hub.result("System>dante Ok:\nterm1>dante", "hello") == "nice to meet you."
        run(plant.connect(), "SETT", "QUATM002", 4)
        hub.until("dante.QUATM002>System _ChangedValue 4.0")

        plant.cli("user", "add", "boss", "--role", "expert", input="a code\n")
        assert "dante is no user of this plant" in hub.result("boss>dante.CHHTM001", "SetValue 1")
