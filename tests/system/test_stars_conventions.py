"""What KEK's scripts and screens count on: the order of replies and events, and the commands of its motor drivers."""

import contextlib
import socket
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import version

import pytest

from tests.harness import WAIT_TIMEOUT, frozen, run, wait_for
from tests.outsiders import KEYWORDS, SCOPE, STAGE, Gate, LineConnection, Stars, free_port, gateway_status, magnets

STUBBORN = """
import os, signal, time

def run(console):
    signal.signal(signal.SIGINT, lambda *_: os._exit(0))
    console.send("SETT", "STGTM001", 9)
    time.sleep(100)
"""


@pytest.fixture(scope="module")
def gate(tmp_path_factory):
    return Gate(tmp_path_factory.mktemp("stage") / "gate")


@pytest.fixture(scope="module")
def served(make_module_plant, gate):
    elements = f"""
        name,devil,address,min,max,slew,gate
        CHHTM001,300,sim,-10,10,1e5,
        KCKTM001,300,sim,,,,
        OSCTM001,300,,,,,
        STGTM001,300,,,,,{gate.path}
        WGLE*001,301,sim,,,,
    """
    port, hub_port = free_port(), free_port()
    settings = f'[stars]\nport = {port}\nhub = "127.0.0.1:{hub_port}"\nrelease_after = 1000'
    plant = make_module_plant(elements, {"scope": SCOPE, "stage": STAGE}, settings)
    plant.write("stars/dante.key", "\n".join(KEYWORDS))
    plant.write("sequences/stubborn.py", STUBBORN)
    plant.write("sequences/move.py", "def run(console):\n    console.send('SETT', 'STGTM001', 8).wait()\n")
    return plant.up(), port, hub_port


@pytest.fixture
def stars(served, gate):
    with Stars(*served[:2]) as stars:
        yield stars
    gate.open()


@pytest.fixture
def console(stars, gate):
    with stars.plant.connect() as console:
        wait_for(lambda: not any(console.read(name).owner for name in console.names()), "the release of all")
        gate.close()
        yield console


@pytest.fixture
def term(stars, console):
    return stars.login("term1")


def bodies(lines):
    return [line.partition(" ")[2] for line in lines]


@pytest.mark.parametrize(
    ("followed", "addressed", "command"),
    [
        ("KCKTM001.delay", "KCKTM001.delay", "SetValue {}"),
        ("KCKTM001", "KCKTM001.delay", "SetValue {}"),
        ("KCKTM001", "KCKTM001", "DELY {}"),
        ("CHHTM001", "CHHTM001", "SetValue 0"),
        ("CHHTM001", "CHHTM001", "SetValue 0.{}"),
        ("CHHTM001", "CHHTM001", "SetValueREL -0.01"),
        ("CHHTM001", "CHHTM001", "SETT 0.{}"),
    ],
)
def test_the_reply_comes_before_the_end_of_even_the_shortest_move(term, followed, addressed, command):
    term.ask(f"System flgon dante.{followed}")
    for number in range(6):
        term.send(f"dante.{addressed} {command.format(number)}")
        heard = bodies(term.until("_ChangedIsBusy 0"))
        reply = f"@{command.format(number)} Ok:"
        assert (heard[0] == reply) if command.startswith("SetValue") else (reply in heard), heard
        assert heard.count("_ChangedIsBusy 1") == 1


def test_the_reply_to_a_stop_and_the_word_of_a_failure_come_before_the_end_of_the_move(term, gate):
    term.ask("System flgon dante.STGTM001")
    assert term.result("dante.STGTM001", "SetValue 1") == "Ok:"
    term.send("dante.STGTM001 Stop")
    assert "@Stop Ok:" in bodies(term.until("_ChangedIsBusy 0"))
    assert term.result("dante.STGTM001", "SetValue 60") == "Ok:"
    gate.open()
    assert "_Failed deviceError: STGTM001: it has jammed" in bodies(term.until("_ChangedIsBusy 0"))


def test_a_setting_that_follows_a_service_is_not_taken_for_started(term, gate):
    term.send("dante.STGTM001 SETT 2\ndante.STGTM001 SetValue 500")
    assert " Er: " in term.until("@SetValue")[-1]


def test_the_node_answers_as_a_motor_controller(term):
    for to, command, answer in [
        ("dante", "getversion", f"DANTE {version('dante-control')}"),
        ("dante.CHHTM001", "getversionno", version("dante-control")),
        ("dante", "GetMotorList", "CHHTM001 KCKTM001 STGTM001 WGLE_001"),
        ("dante", "listnodes", "CHHTM001 KCKTM001 OSCTM001 STGTM001 WGLE_001"),
        ("dante", "ListElements WGLE_001", "WGLE_001"),
        ("dante", "GetMotorName 3", "WGLE_001"),
        ("dante", "GetMotorName 4", "Er: There is no motor number 4. GetMotorList counts from 0."),
        ("dante", "GetMotorNumber STGTM001", "2"),
        ("dante.KCKTM001", "GetMotorNumber", "1"),
        ("dante.OSCTM001", "GetMotorNumber", "Er: OSCTM001 is not in GetMotorList."),
        ("dante", "GetCtlIsBusy", "0"),
        ("dante", "GetFunction", "1"),
        ("dante.KCKTM001", "RMTE off", "Ok:"),
        ("dante.KCKTM001", "GetFunction", "0"),
        ("dante.KCKTM001", "RMTE on", "Ok:"),
        ("dante.KCKTM001", "GetFunction", "1"),
    ]:
        assert (command, term.result(to, command)) == (command, answer)
    for setting, status in ((10, "1"), (-10, "2"), (0, "0")):
        assert term.result("dante.CHHTM001", f"SETT {setting}") == "Ok:"
        assert term.result("dante.CHHTM001", "GetLimitStatus") == status


def test_a_flush_tells_the_asker_or_the_followers_how_things_stand(stars, term):
    follower = stars.login("term2")
    assert term.result("dante.CHHTM001", "SETT 1.5") == "Ok:"
    follower.ask("System flgon dante.CHHTM001.setpoint")
    with frozen(stars.plant.pid(301)):
        wait_for(lambda: term.result("dante.WGLE_001", "GetLimitStatus").startswith("Er: "))
        term.send("dante flushdatatome")
        heard = term.until("@flushdatatome")
    stars.plant.wait_until_alive()
    assert heard[:2] == ["dante.CHHTM001>term1 _ChangedIsBusy 0", "dante.CHHTM001>term1 _ChangedValue 1.5"]
    assert heard[-2:] == ["dante.WGLE_001>term1 _ChangedQuality stale", "dante>term1 @flushdatatome Ok:"]
    assert follower.ask("dante hello").endswith("@hello nice to meet you.")
    for to in ("dante", "dante.CHHTM001.setpoint"):
        assert term.ask(f"{to} flushdata") == f"{to}>term1 @flushdata Ok:"
        assert bodies([follower.read(), follower.read()]) == ["_ChangedIsBusy 0", "_ChangedValue 1.5"]


def test_a_mistyped_name_keeps_no_other_from_being_stopped(term, console, gate):
    move = console.send("SETT", "STGTM001", 3)
    wait_for(lambda: console.get("STGTM001.fraction_done"))
    assert term.result("dante", "Stop NOSUCH STGTM001").startswith("Er: badElementName")
    wait_for(lambda: move.done)
    assert move.error.code == "stopped"


@pytest.mark.parametrize("command", ["dante Stop", "dante StopEmergency STG*", "dante.STGTM001 Stop"])
def test_a_stop_halts_whoever_moves_and_says_when_it_could_not(term, console, gate, command):
    def start():
        move = console.send("SETT", "STGTM001", 3)
        wait_for(lambda: console.get("STGTM001.fraction_done"))
        return move

    move = start()
    assert term.result(*command.split(" ", 1)) == "Ok:"
    wait_for(lambda: move.error)
    start()
    with gate.deaf():
        assert term.result(*command.split(" ", 1)).startswith("Er: deviceError: STGTM001: the brake does not answer")


def test_an_abort_that_halted_nothing_says_so(term, console):
    term.send("dante Run stubborn")
    wait_for(lambda: console.get("STGTM001.busy"))
    assert "may still move" in term.result("dante", "Abort")
    run(console, "STOP", "STGTM001")


def test_an_abort_whose_stop_fails_says_so(term, console, gate):
    term.send("dante Run move")
    wait_for(lambda: console.get("STGTM001.fraction_done"))
    with gate.deaf():
        answer = term.result("dante", "Abort")
    assert (answer[:3], "the brake does not answer" in answer) == ("Er:", True)


def test_refused_logins_are_in_the_log_without_flooding_it(stars):
    for _ in range(3):
        assert stars.attempt("a-keyword", "wrong")[1] == "System> Er: Bad node name or key"
    (entry,) = wait_for(lambda: [entry for entry in stars.plant.log() if "STARS login" in entry["text"]])
    assert "a-keyword" not in str(entry)


def test_whole_numbers_and_text_arrive_as_sent_or_are_refused(term, console):
    name = "dante.STGTM001.steps"
    for command, steps in (("SetValue 1", 1), (f"SetValueREL {2**62 + 1}", 2**62 + 2), ("SetValueREL -1", 2**62 + 1)):
        assert term.result(name, command) == "Ok:"
        assert term.result(name, "GetValue") == str(steps)
    shift_jis = "試料".encode("shift-jis").decode("latin-1")
    assert term.result("dante.OSCTM001.label", f"SetValue {shift_jis}").startswith("Er: ")
    assert console.get("OSCTM001.label") == ""
    assert term.result("dante.OSCTM001", "GetValue").endswith("there is no measurement yet.")


def test_a_sender_that_leaves_another_hub_loses_its_reservations_also_after_a_break(served, console):
    def join():
        hub = stack.enter_context(contextlib.closing(LineConnection(server.accept()[0])))
        assert hub.ask("0") == "dante alpha"
        hub.send("System>dante Ok:")
        return hub

    with socket.create_server(("127.0.0.1", served[2])) as server, contextlib.ExitStack() as stack:
        server.settimeout(WAIT_TIMEOUT)
        hub = join()
        hub.send("term1.gui>dante.CHHTM001 SETT 2")
        assert "dante>System flgon term1" in hub.until("@SETT 2 Ok:")
        hub.close()
        hub = join()
        hub.until("dante>System flgon term1")
        hub.send("term1.gui>dante _Disconnected\nterm2>dante _Disconnected")
        assert hub.result("term2>dante.CHHTM001", "SetValue 3").startswith("Er: elementReserved")
        hub.send("term1>dante _Disconnected")
        wait_for(lambda: console.get("CHHTM001.owner") is None)


def test_a_hub_that_has_stalled_is_not_shown_as_serving(make_plant):
    with socket.create_server(("127.0.0.1", port := free_port())) as server, ThreadPoolExecutor() as pool:
        server.settimeout(WAIT_TIMEOUT)
        plant = make_plant(magnets(1), settings=f'[stars]\nhub = "127.0.0.1:{port}"\nlogin_timeout = 0.3')
        plant.write("stars/dante.key", "\n".join(KEYWORDS))
        starting = pool.submit(lambda: LineConnection(server.accept()[0]))
        starting.add_done_callback(lambda accepted: accepted.result().send("0\nSystem>dante Ok:"))
        plant.up()
        with contextlib.closing(starting.result(WAIT_TIMEOUT)) as hub:
            hub.until("dante>System hello")
            wait_for(lambda: "does not answer" in gateway_status(plant, "STARS")["detail"])
            assert gateway_status(plant, "STARS")["state"] == "NotInit"

            def answers_and_serves():
                hub.send("System>dante @hello Nice to meet you.")
                return gateway_status(plant, "STARS")["state"] == "Alive"

            wait_for(answers_and_serves)
