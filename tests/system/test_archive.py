"""The archive and post-mortems, from real processes."""

import csv
import json
from itertools import groupby

import numpy
import pytest

from dante.client.reading.history import history_from_page
from dante.store.queries import query_store
from tests.harness import error_of, frozen, run, wait_for, wait_for_archive

SCOPE = """
    from dante import Alarm, DeviceError, Element, Reading, service

    class Scope(Element, code="SCP", period=0.002):
        cycle = Reading(int, archive=False)
        wave = Reading(float, length=64)

        def control(self):
            self.cycle += 1
            self.wave = [self.cycle] * 64

    class Register(Element, code="REG", period=0.05):
        value = Reading(float, unit="°C", tolerance=0.5, alarm=Alarm(high=100))
        note = Reading(str)
        profile = Reading(int, length=4, archive=True)

        def __init__(self):
            self.value, self.profile = 0, [1, 2]

        def control(self):
            if self.value < 0:
                self.mark_invalid("it is frozen")

        @service("SETT")
        def store(self, value: float, note: str = ""):
            self.value, self.note = value, note

        @service("TRIP")
        def trip(self):
            raise DeviceError("the fuse")
"""
ELEMENTS = "name,devil,groups\nREGTM001,300,ring\nSCPTM001,301,ring\n"
POST_MORTEM = """
[post_mortem.trip]
elements = ["ring"]
alarms = ["REG*.value"]
codes = ["deviceError"]
before = 1.5
after = 0.3
"""
LOGGER = 201


def archived_changes(console):
    found = console.history("REGTM001.value")
    shown = (
        value if quality == "good" else quality for value, quality in zip(found.values, found.quality, strict=True)
    )
    return [value for value, _ in groupby(shown)]


def test_the_archive_has_changes_heartbeats_and_every_kind_of_gap_and_is_read_with_the_plant_down(make_plant, store):
    plant = make_plant(
        ELEMENTS.rpartition("SCP")[0], {"scope": SCOPE}, f'[logger]\nstore = "{store}"\nheartbeat = 1'
    ).up()
    console = plant.connect()
    wait_for_archive(console, "REGTM001.value")
    for value, seen in ((5, 5), (-1, "invalid"), (7, 7)):
        run(console, "SETT", "REGTM001", value, "=1+1")
        wait_for(lambda seen=seen: archived_changes(console)[-1] == seen)
    wait_for(lambda: (console.history("REGTM001.value").values == 7).sum() >= 2, "a heartbeat")
    plant.kill(LOGGER)
    wait_for(lambda: archived_changes(console) == [0, 5, "invalid", 7, "unrecorded", 7])
    assert console.history("REGTM001.profile").values[0].tolist() == [1, 2]
    plant.down()
    plant.cli("history", "REGTM001.value", "REGTM001.note", "--all", "--csv", plant.folder / "out.csv")
    with (plant.folder / "out.csv").open(encoding="utf-8-sig") as file:
        rows = [(row["value"], row["unit"], row["quality"]) for row in csv.DictReader(file)]
    assert {("5.0", "°C", "good"), ("", "°C", "stale"), ("'=1+1", "", "good")} <= set(rows)
    plant.cli("history", "REGTM001.value", "--csv", plant.folder / "out.csv")
    listed = (elements := plant.folder / "elements.csv").read_text()
    assert "no earlier export" in plant.cli("history", "REGTM001.value", "--csv", elements, check=False).stderr
    assert elements.read_text() == listed


@pytest.fixture(scope="module")
def plant(make_module_plant):
    return make_module_plant(ELEMENTS, {"scope": SCOPE}, f"[alive]\ntimeout = 20\n{POST_MORTEM}").up()


def post_mortem_after(plant, action):
    before = len(query_store(plant.folder, "post_mortems"))
    action()
    wait_for(lambda: len(query_store(plant.folder, "post_mortems")) > before, "a post-mortem")
    return json.loads(plant.printed("post-mortem", "show", "--json"))


def test_an_alarm_freezes_every_control_cycle_with_its_waveform_and_the_command_that_did_it(plant):
    console = plant.connect()
    with frozen(plant.pid(LOGGER)):  # no polling could see these
        first = console.get("SCPTM001.cycle")
        wait_for(lambda: console.get("SCPTM001.cycle") > first + 200)
    event = post_mortem_after(plant, lambda: run(console, "SETT", "REGTM001", 200))
    run(console, "RELE", "REGTM001")
    assert "REGTM001.value:limit" in event["cause"]
    assert (event["last_command"]["text"][4:], event["missed"]) == ("SETT REGTM001 200", 0)
    cycles, waves, values = (
        history_from_page(query_store(plant.folder, "trace", number=event["id"], address=address))
        for address in ("SCPTM001.cycle", "SCPTM001.wave", "REGTM001.value")
    )
    assert set(numpy.diff(cycles.values)) == {1}
    assert [wave.tolist() for wave in waves.values] == [[cycle] * 64 for cycle in cycles.values]
    assert (values.values[0], values.values[-1]) == (0, 200)
    assert cycles.times[0] < values.times[values.values == 200][0] < cycles.times[-1]


def test_an_error_code_and_a_person_trigger_one_too(plant):
    with plant.connect() as console:
        assert "deviceError" in post_mortem_after(plant, lambda: error_of(console.send("TRIP", "REGTM001")))["cause"]
    assert "by hand" in post_mortem_after(plant, lambda: plant.printed("post-mortem", "trigger"))["cause"]
    assert "by hand" in plant.printed("post-mortem").splitlines()[-1]
    assert "REGTM001.profile,'1 2," in plant.printed("post-mortem", "show", "--csv", "-")
    assert "Did you mean trip?" in plant.cli("post-mortem", "trigger", "trap", check=False).stderr
