"""The audit trail, from real processes."""

import json
import os
import resource
import signal
import threading
import time
from functools import partial

import pytest

from dante.store.connect import open_database
from tests.harness import DANTE, WAIT_TIMEOUT, frozen, outcome, run, wait_for, wait_for_message
from tests.postgres import PASSWORD

ELEMENTS = "name,devil,address,min,max,slew\nREGTM001,300,,,,\nCHHTM001,300,sim,-10,10,0.01\n"
REGISTER = """
    from dante import Element, Reading, service

    class Register(Element, code="REG"):
        value = Reading(float)

        @service("SETT")
        def store(self, value: float, padding: str = ""):
            self.value = value
"""
LOGGER = 201


@pytest.fixture
def start(make_plant):
    def start(store="sqlite", settings=""):
        return make_plant(ELEMENTS, {"register": REGISTER}, f'{settings}\n[logger]\nstore = "{store}"').up()

    return start


def commands(plant, *options):
    lines = map(json.loads, plant.printed("log", "--json", "--kind", "command", *options).splitlines())
    return [(line["text"][4:], line["outcome"]) for line in lines]


def stored(plant, store="sqlite"):
    """The values that the rows of the store itself have, and its gaps."""
    database = open_database(plant.folder, store)
    with database.transaction():
        rows = list(
            database.execute("SELECT text, code FROM log WHERE kind = 'command' OR code = 'logGap' ORDER BY time")
        )
    database.close()
    return [int(text.split()[3]) if code == "done" else text for text, code in rows]


def await_commit(area, before=None):
    before = area.stored_up_to.load() if before is None else before
    wait_for(lambda: area.stored_up_to.load() != before, "a commit")


def burst(console, values, padding=0):
    tickets = []
    for value in values:
        tickets.append(console.send("SETT", "REGTM001", value, "x" * padding))
        if len(tickets) > 100:
            tickets.pop(0).wait(WAIT_TIMEOUT)
    assert {outcome(ticket) for ticket in tickets} == {"done"}


def test_the_log_is_up_to_the_moment_and_outlives_the_plant(start):
    plant = start()
    console = plant.connect()
    await_commit(plant.map().central.logs.warning, 0)
    slow = console.send("SETT", "CHHTM001", 9)
    with frozen(plant.pid(LOGGER)):
        run(console, "SETT", "REGTM001", 1)
        assert commands(plant) == [("SETT CHHTM001 9", None), ("SETT REGTM001 1", "done")]
    plant.down()
    assert outcome(slow) == "stopped"
    assert commands(plant) == [("SETT CHHTM001 9", "stopped"), ("SETT REGTM001 1", "done")]
    run(plant.up().connect(), "SETT", "REGTM001", 2)
    assert commands(plant, "--element", "reg*", "--since", "1h") == [
        ("SETT REGTM001 1", "done"),
        ("SETT REGTM001 2", "done"),
    ]
    assert commands(plant, "--until", "2020-01-01") == []
    (line,) = (row for row in plant.log() if row.get("outcome") == "stopped")
    assert (line["console"], bool(line["user"]), line["duration"] > 0) == (100, True, True)


def test_a_stream_of_a_thousand_commands_a_second_has_one_row_each_though_the_logger_is_killed_five_times(start, store):
    plant = start(store)
    console, sent, enough = plant.connect(), [], threading.Event()

    def stream():
        began = time.monotonic()
        while not enough.wait(0.005):
            due = range(len(sent), min(int((time.monotonic() - began) * 1000), len(sent) + 50))
            burst(console, due)
            sent.extend(due)

    streamer = threading.Thread(target=stream)
    streamer.start()
    try:
        for _ in range(5):
            for _ in range(2):  # so that each is killed while it is at work
                await_commit(plant.map().central.logs.command)
            plant.kill(LOGGER)
    finally:
        enough.set()
        streamer.join()
    plant.wait_until_alive()
    plant.down()
    assert len(sent) > 1000
    assert stored(plant, store) == sent


def test_a_flood_is_kept_whole_while_the_logger_lives_and_leaves_a_counted_gap_while_it_is_away(start):
    plant = start(settings="[alive]\ntimeout = 5")
    console = plant.connect()
    burst(console, range(4000), padding=1500)  # four times what the area holds
    wait_for(lambda: stored(plant) == list(range(4000)), "the whole flood in the store")
    with frozen(plant.pid(LOGGER)):
        wait_for(lambda: plant.state(LOGGER) == "Dead")
        burst(console, range(4000, 6000), padding=1500)
    wait_for(lambda: stored(plant)[-1] == 5999)
    gap, *rest = stored(plant)[4000:]
    assert rest == list(range(rest[0], 6000))
    assert int(gap.partition(" entries of the command log were lost")[0].split()[-1]) >= rest[0] - 4000 > 0


def test_while_the_database_is_away_the_logger_says_so_and_catches_up_afterwards(start, postgres):
    store = postgres.new_database()
    plant = start(store)
    console = plant.connect()
    await_commit(plant.map().central.logs.warning, 0)
    postgres.stop()
    try:
        burst(console, [0])
        said = wait_for_message(console, "storeFailed").text
        burst(console, range(1, 2000), padding=1500)  # more than the area holds
        wait_for(lambda: [alarm.name for alarm in console.alarms()] == ["LOGGR201:store"])
        result = plant.cli("log", "--last", "1", "--kind", "command")
        assert ("1999" in result.stdout, "cannot be used" in result.stderr) == (True, True)
        plant.down()
        burst(plant.up().connect(), [2000])
    finally:
        postgres.start()
    wait_for(lambda: stored(plant, store) == list(range(2001)) and not (plant.folder / "data/unstored.jsonl").exists())
    assert 1999 in plant.connect().history("REGTM001.value").values
    everything = said + result.stderr + plant.printed("log") + (plant.folder / "data/dante.log").read_text()
    assert PASSWORD not in everything


def test_while_the_disk_is_full_the_logger_says_so_and_catches_up_afterwards(start):
    plant = start()
    console, pid = plant.connect(), plant.pid(LOGGER)
    await_commit(plant.map().central.logs.warning, 0)
    before = resource.prlimit(pid, resource.RLIMIT_FSIZE)
    resource.prlimit(pid, resource.RLIMIT_FSIZE, (0, before[1]))
    burst(console, range(100))
    assert "store.sqlite" in wait_for_message(console, "storeFailed").detail
    resource.prlimit(pid, resource.RLIMIT_FSIZE, before)
    wait_for_message(console, "storeResumed")
    wait_for(lambda: stored(plant) == list(range(100)))
    assert plant.pid(LOGGER) == pid


def test_follow_prints_each_command_as_it_comes_and_again_when_it_ends(start):
    plant = start()
    console = plant.connect()
    slow = console.send("SETT", "CHHTM001", 9)
    wait_for(lambda: console.read("CHHTM001").busy)
    heed_ctrl_c = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # a shell's background job ignores it
    follower = plant.spawn([*DANTE, "log", "--follow", "--json", "--kind", "command"], preexec_fn=heed_ctrl_c)
    lines = ((line["text"][4:], line["outcome"]) for line in map(json.loads, follower.stdout))
    assert next(lines) == ("SETT CHHTM001 9", None)
    run(console, "SETT", "REGTM001", 1)
    assert next(line for line in lines if line[1]) == ("SETT REGTM001 1", "done")
    run(console, "STOP", "CHHTM001")
    assert outcome(slow) == "stopped"
    ended = (line for line in lines if line[1])
    assert {next(ended), next(ended)} == {("SETT CHHTM001 9", "stopped"), ("STOP CHHTM001", "done")}
    os.kill(follower.pid, signal.SIGINT)
    assert (list(lines), follower.wait()) == ([], 0)
