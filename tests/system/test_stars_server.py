"""The STARS server over real sockets, byte for byte as KEK's answers."""

import re
import socket
import stat

import pytest

from tests.harness import wait_for
from tests.outsiders import KEYWORDS, Stars, free_port, magnets

LISTS = ["aliases", "command_deny", "command_allow", "reconnectable_deny", "reconnectable_allow"]
LOADED = {
    "loadaliases": "Aliases has been loaded.",
    "loadpermission": "Command permission list has been loaded.",
    "loadreconnectablepermission": "Reconnectable permission list has been loaded.",
}
UNKNOWN = "Er: Command is not found or parameter is not enough."


@pytest.fixture(scope="module")
def served(make_module_plant):
    port = free_port()
    return make_module_plant(magnets(1), settings=f"[stars]\nport = {port}").up(), port


@pytest.fixture
def stars(served):
    with Stars(*served) as stars:
        yield stars


@pytest.fixture
def term(stars):
    return stars.login("term1")


@pytest.fixture
def load(stars):
    """load(aliases="...") writes lists and has them read. All are empty again afterwards."""
    admin = stars.login("admin")

    def load(**texts):
        for name in LISTS:
            stars.plant.write(f"stars/{name}.cfg", texts.get(name, ""))
        for command, answer in LOADED.items():
            assert admin.ask(f"System {command}") == f"System>admin @{command} {answer}"

    yield load
    load()


def nothing_came(line):
    return line.ask("System hello").endswith("@hello Nice to meet you.")


def test_a_host_that_is_not_allowed_is_told_so_and_closed(stars):
    for listed in ("192.0.2.*\n", "# 127.0.0.1\n", "127.0.0\n", "(\n127.0.0.1\n"):
        stars.plant.write("stars/allow.cfg", listed)
        line = stars.connect()
        assert line.read() in (f"Bad host. {socket.gethostbyaddr('127.0.0.1')[0]}", "Bad host. 127.0.0.1")
        assert line.read() is None
    stars.plant.write("stars/allow.cfg", "# ours\r\n192.0.2.1\r\n127.*")
    assert re.fullmatch(r"0|[1-9][0-9]{0,3}", stars.connect().read())


def test_the_login_refusals_come_in_their_order(stars, term):
    stars.give_key("far")
    for node in ("far", "term1"):
        stars.plant.write(f"stars/{node}.allow", "192.0.2.1\n")
    stars.plant.write("stars/empty.key", "")
    stars.plant.write("stars/blank.key", " \r\n")
    stars.give_key("wrong")
    attempts = {
        ("term1", "no"): "term1 already exists.",
        ("dante", None): "dante already exists.",
        ("far", "no"): "Bad host for far",
        **dict.fromkeys(
            [("wrong", "no"), ("wrong", ""), ("none", None), ("empty", ""), ("blank", "")], "Bad node name or key"
        ),
    }
    for attempt, refusal in attempts.items():
        line, verdict = stars.attempt(*attempt)
        assert (verdict, line.read()) == (f"System> Er: {refusal}", None)
    stars.plant.write("stars/far.allow", "# nobody in particular\n")
    (stars.plant.folder / "stars/term1.allow").unlink()
    assert stars.attempt("far")[1] == "System>far Ok:"


def test_a_nodes_name_cannot_reach_outside_the_folder_of_keys(stars):
    stars.plant.write("outside.key", "\n".join(KEYWORDS))
    for node in ("../outside", str(stars.plant.folder / "outside"), "a\0b", "x" * 5000):
        assert stars.attempt(node)[1] == "System> Er: Bad node name or key"


def test_a_key_from_the_command_line_works_at_once_and_is_not_replaced_by_accident(stars):
    path = stars.plant.folder / "stars/fresh.key"
    stars.plant.cli("stars", "key", "fresh")
    keywords, line = path.read_text().splitlines(), stars.connect()
    assert (len(set(keywords)), stat.S_IMODE(path.stat().st_mode)) == (200, 0o600)
    assert line.ask(f"fresh {keywords[int(line.read()) % 200]}") == "System>fresh Ok:"
    assert "--replace" in stars.plant.cli("stars", "key", "fresh", check=False).stderr
    assert "cannot be a node's name" in stars.plant.cli("stars", "key", "../up", check=False).stderr
    assert path.read_text().splitlines() == keywords


def test_the_system_commands_answer_as_the_original(term):
    for command, answer in [
        ("hello", "@hello Nice to meet you."),
        (
            "help",
            "@help flgon flgoff loadaliases listaliases loadpermission loadreconnectablepermission listnodes gettime "
            "hello getversion disconnect",
        ),
        ("getversion", "@getversion Version: 2 Revision: 1.1 Date: 2010-01-19 02:43:50 "),
        ("flgoff Dev1", "@flgoff Er: List is void."),
        ("flgon Dev1", "@flgon Node Dev1 has been registered."),
        ("flgon Dev1", "@flgon Er: Node Dev1 is already in the list."),
        ("flgoff Dev2", "@flgoff Er: Node Dev2 is not in the list."),
        ("flgoff Dev1", "@flgoff Node Dev1 has been removed."),
        ("flgoff Dev1", "@flgoff Er: List is void."),
        ("disconnect Dev9", "@disconnect Er: Node Dev9 is down."),
        ("disconnect dante", "@disconnect Er: Command denied."),
        *((f"{word} ", f"@{word} Er: Parameter is not enough.") for word in ("flgon", "flgoff", "disconnect")),
        *((word, f"@{word} {UNKNOWN}") for word in ("flgon", "Hello", "hello ", "quit")),
    ]:
        assert term.ask(f"System {command}") == f"System>term1 {answer}"
    assert re.fullmatch(r"System>term1 @gettime \d{4}-\d\d-\d\d \d\d:\d\d:\d\d", term.ask("System gettime"))
    wait_for(lambda: term.ask("System listnodes") == "System>term1 @listnodes dante term1")
    term.send("System @hello")
    assert nothing_came(term)


def test_messages_are_routed_by_the_name_before_the_first_dot(stars, term):
    device = stars.login("Dev1")
    term.socket.sendall(b"Dev1.a.b \t Set  \xe9\xa0 \r\nDev1.GOD**001 GetValue\nlost\rother>De")
    term.socket.sendall(b"v1 _Event 1\n")
    assert [device.read() for _ in range(3)] == [
        "term1>Dev1.a.b Set  \xe9\xa0 ",
        "term1>Dev1.GOD **001 GetValue",
        "other>Dev1 _Event 1",
    ]
    device.send("Dev1.th>term1 @GetValue 3")
    assert term.read() == "Dev1.th>term1 @GetValue 3"
    assert term.ask("Dev2.th GetValue 1") == "System>term1 @GetValue 1 Er: Dev2 is down."
    assert [term.ask(line) for line in ("", " Dev1 hello", "@hello", "a.b> x")] == [
        *["System>term1> @"] * 3,
        "System>a.b> @",
    ]
    term.send("Dev2 @reply\nDev2 _Event")
    assert nothing_came(term)


def test_events_go_to_those_who_follow_that_whole_name(stars, term):
    other = stars.login("term2")
    term.ask("System flgon Dev2")
    assert other.ask("term2.gui>System flgon Dev2.th") == "System>term2.gui @flgon Node Dev2.th has been registered."
    for leave in ("quit", "EXIT", None):
        device = stars.login("Dev2")
        device.send("System _Changed 1\nDev2.th>System _Changed 2")
        assert nothing_came(device)
        assert device.ask(leave) is None if leave else device.close() is None
        assert [term.read() for _ in range(3)] == [
            f"Dev2>term1 _{event}" for event in ("Connected", "Changed 1", "Disconnected")
        ]
        assert other.read() == "Dev2.th>term2.gui _Changed 2"
    term.close()
    assert stars.login("term1").ask("System flgoff Dev2") == "System>term1 @flgoff Er: List is void."


def test_a_node_can_disconnect_another_or_itself(stars, term):
    device = stars.login("Dev1")
    assert (term.ask("System disconnect Dev1"), device.read()) == ("System>term1 @disconnect Dev1.", None)
    assert (term.ask("System disconnect term1"), term.read()) == ("System>term1 @disconnect term1.", None)


def test_the_debugger_gets_a_copy_of_all_that_the_server_sends(stars):
    debugger = stars.login("Debugger")
    assert debugger.read() == "System>Debugger Ok:"
    stars.login("seen").ask("dante hello")
    assert debugger.read().isdigit()
    copies = ["System>seen Ok:", "seen>dante hello", "dante>seen @hello nice to meet you."]
    assert [debugger.read() for _ in copies] == copies


def test_destinations_become_the_real_name_and_senders_the_alias(stars, term, load):
    load(aliases="# alias real\ntheta Dev1.th\r\nQ1 dante.QUATM001\n")
    device = stars.login("Dev1")
    assert term.ask("System listaliases") == "System>term1 @listaliases  theta,Dev1.th Q1,dante.QUATM001"
    term.ask("System flgon theta")
    term.send("theta GetValue")
    assert device.read() == "term1>Dev1.th GetValue"
    device.send("Dev1.th>term1 @GetValue 1\nDev1.th>System _ChangedValue 2")
    assert [term.read(), term.read()] == ["theta>term1 @GetValue 1", "theta>term1 _ChangedValue 2"]
    term.ask("System flgon Q1")
    assert [term.ask("Q1 SetValue 1"), term.read()] == ["Q1>term1 @SetValue 1 Ok:", "Q1>term1 _ChangedIsBusy 1"]


def test_the_command_lists_go_by_the_login_and_spare_replies(stars, term, load):
    device = stars.login("Dev1")
    load(command_deny="term1>Dev1 SetValue\n>Dev1 _Secret\n", aliases="motor Dev1")
    assert term.ask("Dev1 SetValueREL 1") == "System>term1 @SetValueREL 1 Er: Command denied."
    assert term.ask("admin>motor SetValue 1") == "System>admin @SetValue 1 Er: Command denied."
    term.send("Dev1 _Secret\nDev1.th SetValue 1")
    assert device.read() == "term1>Dev1.th SetValue 1"
    load(command_allow="^admin>\nterm1>Dev1 Get\n")
    assert term.ask("System hello") == "System>term1 @hello Er: Command denied."
    term.send("Dev1 GetValue")
    assert device.read() == "term1>Dev1 GetValue"
    device.send("term1 @GetValue 1")
    assert term.read() == "Dev1>term1 @GetValue 1"


def test_a_damaged_list_is_refused_by_its_line_and_the_old_one_stays(stars, term, load):
    load(command_deny="term1>dante\n")
    stars.plant.write("stars/command_deny.cfg", "# rules\n(open\n")
    assert "Er: stars/command_deny.cfg, line 2 is no regular expression" in term.ask("System loadpermission")
    assert term.ask("dante hello") == "System>term1 @hello Er: Command denied."
    assert "stars/command_deny.cfg, line 2" in stars.plant.cli("check", check=False).stderr


def test_a_name_is_taken_over_only_where_the_lists_say_and_with_the_key(stars, term, load):
    old = stars.login("Dev3")
    term.ask("System flgon Dev3")
    for lists in (
        {"reconnectable_allow": "Dev3 elsewhere"},
        {"reconnectable_allow": "Dev3", "reconnectable_deny": "Dev3"},
    ):
        load(**lists)
        assert stars.attempt("Dev3")[1] == "System> Er: Dev3 already exists."
    load(reconnectable_allow="Dev3 127.0.0.1\n")
    assert stars.attempt("Dev3", "no")[1] == "System> Er: Bad node name or key"
    assert nothing_came(old)
    new, verdict = stars.attempt("Dev3")
    assert (verdict, old.read()) == ("System>Dev3 Ok:", None)
    assert [term.read(), term.read()] == ["Dev3>term1 _Disconnected", "Dev3>term1 _Connected"]
    assert nothing_came(new)
    assert nothing_came(term)


def test_no_other_node_can_speak_in_the_plants_name(stars, term):
    other = stars.login("term2")
    term.ask("System flgon dante.QUATM001.slew")
    other.send("dante.QUATM001.slew>System _ChangedValue 99\ndante.QUATM001>term1 @GetValue 99")
    assert nothing_came(other)
    assert nothing_came(term)


def test_a_line_that_is_too_long_ends_its_connection_only(stars, term):
    other = stars.login("term2")
    other.send("term1 _" + "x" * 99_993)
    assert len(term.read()) == 100_006
    other.socket.sendall(b"x" * 100_001)
    assert [other.read(), other.read()] == ["System> Er: A line may have 100000 bytes.", None]
    assert nothing_came(term)


def test_of_200_clients_one_that_stops_reading_is_dropped_and_the_others_are_served(stars, term):
    stalled, *others = clients = [stars.login(f"n{number}") for number in range(200)]
    for client in clients:
        client.ask("System flgon term1")
    stalled.ask("System flgon term1.bulk")
    for turn in range(400):
        term.send(f"System _Turn {turn}" + f"\nterm1.bulk>System _Bulk {'x' * 10_000}" * 30)
        assert {client.read().partition(" ")[2] for client in others} == {f"_Turn {turn}"}
        if " n0 " not in term.ask("System listnodes"):
            break
    assert term.ask("n0 hello") == "System>term1 @hello Er: n0 is down."
    assert all(client.result("dante.CHHTM001", "GetValue") == "0.0" for client in others)


def test_connections_and_the_time_to_log_in_are_limited(make_plant):
    port = free_port()
    plant = make_plant(magnets(1), settings=f"[stars]\nport = {port}\nconnections = 2\nlogin_timeout = 3").up()
    with Stars(plant, port) as stars:
        term, idle, third = stars.login("term1"), stars.connect(), stars.connect()
        assert [third.read(), third.read()] == ["System> Er: Too many connections.", None]
        assert idle.read().isdigit()
        assert [idle.read(), idle.read()] == ["System> Er: Login timed out.", None]
        assert nothing_came(term)
        assert nothing_came(stars.login("term2"))
