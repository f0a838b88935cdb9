"""The SQL gateway, as plain psycopg sees it."""

import contextlib
import itertools
import json
import os
import signal

import psycopg
import pytest

from dante import PlantError
from dante.plant.gateway_states import read_gateway_states
from tests.harness import WAIT_TIMEOUT, frozen, run, wait_for
from tests.outsiders import SCOPE, Sql, claimed_consoles, gateway_status, logged_user, magnets
from tests.postgres import Pooler

ELEMENTS = magnets(9) + "OSCTM001,300,,,,,\nQUATM099,301,sim,,,,\n"
NUMBERS = itertools.count(1)
DATABASE = "SELECT oid FROM pg_database WHERE datname = current_database()"


@pytest.fixture(scope="module")
def store(postgres):
    return postgres.new_database()


@pytest.fixture(scope="module")
def plant(make_module_plant, store):
    settings = f'[logger]\nstore = "{store}"\n[sql]\nperiod = 0.1\nexpire_after = 3'
    return make_module_plant(ELEMENTS, {"scope": SCOPE}, settings).up()


@pytest.fixture
def connect(plant, store):
    with contextlib.ExitStack() as stack:
        yield lambda *role, **options: stack.enter_context(Sql(store, *role, **options))


@pytest.fixture
def anna(connect):
    anna = connect("anna")
    anna.wait_for_gateway()
    return anna


@pytest.fixture
def number():
    return f"{next(NUMBERS):03}"


def test_the_tables_show_the_plant_to_any_role_and_take_no_console(plant, connect):
    rows = connect("reader", writes=False).rows
    wait_for(lambda: rows("SELECT devil, state FROM plant.devils ORDER BY 1") == [(300, "Alive"), (301, "Alive")])
    assert rows("SELECT devil, class, simulated, static->'max' FROM plant.elements WHERE element = 'CHHTM009'") == [
        (300, "MG1", True, 100)
    ]
    assert rows("SELECT name, count(*) FROM plant.groups GROUP BY 1") == [("quads", 9)]
    channel = "SELECT type, unit, low, high, service, choices FROM plant.channels WHERE channel = %s"
    assert rows(channel, "CHHTM009.setpoint") == [("float", "A", -100, 100, "SETT", None)]
    assert rows(channel, "CHHTM009.state") == [("enum", "", None, None, "POWR", ["on", "standby", "off", "fault"])]
    present = "SELECT value, text, quality FROM plant.present_values WHERE channel = %s"
    wait_for(lambda: rows(present, "CHHTM009.current") == [(0.0, "0.0", "good")])
    assert rows(present, "CHHTM009.state") == [(None, "on", "good")]
    assert claimed_consoles(plant) == []
    with pytest.raises(psycopg.errors.InsufficientPrivilege):
        rows("INSERT INTO plant.requests (channel, value) VALUES ('QUATM001.setpoint', 1)")


def test_a_request_is_sent_and_its_outcome_written_back_and_notified(plant, anna, number):
    channel = f"QUATM{number}.setpoint"
    anna.connection.execute("LISTEN dante_outcomes")
    request = anna.request(channel, 12.5)
    notice = next(iter(list(anna.connection.notifies(timeout=WAIT_TIMEOUT, stop_after=1))))
    assert json.loads(notice.payload) == {"id": request, "channel": channel, "state": "done", "code": None}
    assert anna.value(f"QUATM{number}.current") == 12.5
    assert logged_user(plant, f"QUATM{number} 12.5") == "anna"


def test_text_stays_text_and_a_service_can_be_named(anna):
    label = "'); DROP TABLE x; -- %s µ"
    assert anna.outcome(anna.request("osctm001.label", label)) == ("done", None)
    assert anna.rows("SELECT text FROM plant.present_values WHERE channel = 'OSCTM001.label'") == [(label,)]
    assert anna.outcome(anna.request("OSCTM001.NAME", '"a\\u0000b"')) == ("done", None)
    assert anna.outcome(anna.request("OSCTM001.RELE")) == ("done", None)
    assert anna.value("OSCTM001.owner") is None


@pytest.mark.parametrize(
    ("channel", "value", "count", "code"),
    [
        ("CHHTM008.setpoint", 101, None, "outOfLimits"),
        ("CHHTM008.setpoint", "NaN", None, "badParameter"),
        ("CHHTM008.setpoint", None, None, "badParameter"),
        ("CHHTM008.current", 1, None, "serviceNotFound"),
        ("CHHTM008.current", None, 2, "serviceNotFound"),
        ("CHHTM008.colour", 1, None, "badElementName"),
        ("", 1, None, "badElementName"),
    ],
)
def test_a_bad_request_fails_with_a_code(anna, channel, value, count, code):
    assert anna.outcome(anna.request(channel, value, count)) == ("failed", code)


def test_of_several_that_wait_for_a_channel_only_the_newest_runs(plant, anna, number):
    with anna.connection.transaction():
        requests = [anna.request(f"QUATM{number}.setpoint", value) for value in (1, 2, 3)]
    assert [anna.outcome(request)[0] for request in requests] == ["superseded", "superseded", "done"]
    logged_user(plant, f"QUATM{number} 3")
    assert len([row for row in plant.log() if f"SETT QUATM{number}" in row["text"]]) == 1
    slow = anna.request(f"CHHTM{number}.setpoint", 100)
    wait_for(lambda: anna.value(f"CHHTM{number}.busy"))
    assert anna.outcome(anna.request(f"CHHTM{number}.setpoint", 0))[0] == "done"
    assert anna.outcome(slow)[0] == "superseded"


def test_the_role_is_the_user_and_cannot_be_forged(connect, anna, number):
    bob, channel = connect("bob"), f"QUATM{number}.setpoint"
    assert anna.outcome(anna.request(channel, 1)) == ("done", None)
    forged = "INSERT INTO plant.requests (channel, value, role) VALUES (%s, 2, 'anna') RETURNING id, role"
    [(request, role)] = bob.rows(forged, channel)
    assert (role, bob.outcome(request)) == ("bob", ("failed", "elementReserved"))
    connect().connection.execute("GRANT UPDATE ON plant.requests TO bob")
    with pytest.raises(psycopg.errors.InsufficientPrivilege, match="Insert a new one"):
        bob.rows("UPDATE plant.requests SET role = 'anna', state = 'waiting' WHERE id = %s", request)


def test_a_count_gets_that_many_measurements_and_counts_down(anna):
    def left(request):
        return anna.rows("SELECT count FROM plant.requests WHERE id = %s", request)[0][0]

    before = anna.value("OSCTM001.measurements")
    request = anna.request("OSCTM001.trace", count=6)
    assert (anna.outcome(request), left(request)) == (("done", None), 0)
    assert anna.rows("SELECT items FROM plant.present_values WHERE channel = 'OSCTM001.trace'") == [([before + 6] * 2,)]
    endless = anna.request("OSCTM001", count=10**9)
    wait_for(lambda: left(endless) < 10**9 - 3)
    assert anna.outcome(anna.request("OSCTM001", count=0)) == ("done", None)
    assert anna.outcome(endless)[0] == "superseded"
    wait_for(lambda: anna.value("OSCTM001.measuring") == 0)


def test_values_look_dead_when_their_devil_is(plant, anna):
    present = "SELECT value, quality FROM plant.present_values WHERE channel = 'QUATM099.current'"
    with frozen(plant.pid(301)):
        wait_for(lambda: anna.rows(present) == [(None, "stale")])
    wait_for(lambda: anna.rows(present) == [(0, "good")])


def test_a_request_made_while_the_gateway_is_frozen_never_runs(plant, anna, number):
    channel = f"QUATM{number}.setpoint"
    with frozen(gateway_status(plant, "SQL")["pid"]):
        early = anna.request(channel, 1)
        wait_for(lambda: anna.value(channel) is None, "stale values")
        assert anna.outcome(anna.request(channel, 2)) == ("expired", "commandExpired")
        age = "SELECT now() - requested_at > interval '3 s' FROM plant.requests WHERE id = %s"
        wait_for(lambda: anna.rows(age, early) == [(True,)])
        wait_for(lambda: gateway_status(plant, "SQL")["state"] == "Dead")
    assert anna.outcome(early) == ("expired", "commandExpired")
    anna.wait_for_gateway()
    assert anna.value(channel) == 0


def test_a_gateway_that_connects_deletes_requests_that_ended_over_a_week_ago(plant, connect, anna):
    requests, owner = [anna.request("", value) for value in (1, 2)], connect()
    assert [anna.outcome(request)[0] for request in requests].count("failed")
    with owner.connection.transaction():
        owner.connection.execute("SET LOCAL session_replication_role = replica")  # no trigger stamps them anew
        for request, days in zip(requests, (8, 6), strict=True):
            aging = "UPDATE plant.requests SET ended_at = now() - make_interval(days => %s) WHERE id = %s"
            owner.connection.execute(aging, [days, request])
    listener = "pg_stat_activity WHERE query LIKE 'LISTEN%' AND datname = current_database()"
    owner.connection.execute(f"SELECT pg_terminate_backend(pid) FROM {listener}")
    wait_for(lambda: owner.rows("SELECT id FROM plant.requests WHERE id = ANY (%s)", requests) == [(requests[1],)])


def test_a_killed_gateway_leaves_no_request_open_and_runs_none_late(plant, anna, number):
    running = anna.request(f"CHHTM{number}.setpoint", 100)
    wait_for(lambda: anna.value(f"CHHTM{number}.busy"))
    pid = gateway_status(plant, "SQL")["pid"]
    with frozen(plant.supervisor_pid()):
        os.kill(pid, signal.SIGKILL)
        unseen = anna.request(f"QUATM{number}.setpoint", 1)
    assert anna.outcome(running) == ("failed", "outcomeUnknown")
    assert anna.outcome(unseen) == ("expired", "commandExpired")
    assert anna.outcome(anna.request(f"CHHTM{number}.STOP")) == ("done", None)
    assert anna.value(f"QUATM{number}.setpoint") == 0


def test_an_outcome_is_kept_while_the_store_is_away(plant, postgres, connect, anna, number):
    running = anna.request(f"CHHTM{number}.setpoint", 100)
    wait_for(lambda: anna.value(f"CHHTM{number}.busy"))
    postgres.stop()
    try:
        wait_for(lambda: "keeps trying" in gateway_status(plant, "SQL")["detail"])
        with plant.connect() as console:
            run(console, "STOP", f"CHHTM{number}")
    finally:
        postgres.start()
    assert connect("anna").outcome(running) == ("failed", "stopped")


def test_the_tables_follow_a_reload(plant, anna):
    plant.write("elements.csv", ELEMENTS.replace("QUATM099,301,sim,,,,", "QUATM098,301,sim,,5,,new"))
    plant.reload()
    on_301 = "SELECT element, name, high FROM plant.elements LEFT JOIN plant.groups USING (element) JOIN plant.channels"
    wanted = [("QUATM098", "new", 5)]
    wait_for(lambda: anna.rows(f"{on_301} USING (element) WHERE devil = 301 AND field = 'setpoint'") == wanted)


def test_behind_a_transaction_pooler_the_gateway_says_that_it_does_not_serve(make_plant, postgres):
    with Pooler(postgres.new_database(), shares=True) as pooler:
        plant = make_plant(magnets(1), None, f'[logger]\nstore = "{pooler.url}"\n[sql]')
        with contextlib.suppress(PlantError):
            plant.up()
        (state,) = wait_for(lambda: [state for state in read_gateway_states(plant.folder) if state.detail])
        assert ("transaction pooler" in state.detail, "It serves" in state.detail) == (True, False)
        plant.down()


def test_the_gateway_serves_with_a_publication_and_after_its_servers_clock_was_set_back(plant, connect, anna, number):
    owner = connect()
    owner.connection.execute("CREATE PUBLICATION everything FOR ALL TABLES")
    identity = "SELECT relreplident FROM pg_class WHERE oid = 'plant.gateway'::regclass"
    wait_for(lambda: owner.rows(identity) == [("f",)], "a replica identity")
    wait_for(lambda: anna.outcome(anna.request(f"QUATM{number}.setpoint", 1)) == ("done", None))
    owner.connection.execute("UPDATE plant.gateway SET started_at = now() + interval '1 hour'")
    wait_for(lambda: anna.outcome(anna.request(f"QUATM{number}.setpoint", 2)) == ("done", None))


def test_while_its_server_hangs_the_gateway_does_not_say_that_it_serves(plant, connect, anna):
    holder = "SELECT pid FROM pg_locks WHERE locktype = 'advisory' AND objid = %s AND database = (%s)"
    [(process,)] = connect().rows(holder % (int.from_bytes(b"E213"), DATABASE))
    with frozen(process):
        wait_for(lambda: "does not answer" in read_gateway_states(plant.folder)[0].detail)
    wait_for(lambda: "It serves" in read_gateway_states(plant.folder)[0].detail)
