"""Knobs and orbits when things go wrong: a refusing disk, a damaged file, a member that cannot be halted."""

import contextlib
import json

import pytest

import dante
from dante.operations import run_sequence
from tests.harness import error_of, outcome, run, wait_for

ELEMENTS = """name,devil,class,address,min,max,slew,members,groups
CHHTM001,300,,sim,-10,10,500,,
CHHTM002,300,DEF,sim,-10,10,500,,
KNBTM001,301,,,,,,CHHTM001:1 CHHTM002:-0.5,
KNBTM002,301,,,,,,CHHTM001:1e-13,
KNBTM003,301,,,,,,CHHTM001:1,
KNBTM004,301,,,,,,CHHTM001:1,
BPMTM001,300,,sim,,,,,ring
ORBTM001,301,,,,,,ring,
"""
DEAF = """
    from pathlib import Path

    import dante
    from dante.classes.magnet import MagnetSupply

    class Deaf(MagnetSupply, code="DEF", kinds=("DEF",)):
        @dante.on_stop
        def refuse(self):
            if Path("deaf").exists():
                raise dante.DeviceError("it does not answer")
"""
DAMAGED = {"KNBTM003": '{"format": 1, "val', "KNBTM004": '{"format": 1, "value": NaN, "origins": {}}'}


@pytest.fixture(scope="module")
def plant(make_module_plant):
    made = make_module_plant(ELEMENTS, {"deaf": DEAF})
    for name, text in DAMAGED.items():
        made.write(f"data/knobs/{name}.json", text)
    return made.up()


@pytest.fixture
def console(plant):
    plant.wait_until_alive()
    with dante.connect(plant.folder) as connected:
        for name in ("CHHTM001", "CHHTM002"):
            run(connected, "SLEW", name, 500)
            run(connected, "SETT", name, 0)
        run(connected, "ZERO", "KNBTM001")
        yield connected


def is_logged(plant, text):
    return wait_for(lambda: text in plant.printed("log", "--json"), f"{text} in the log")


@pytest.mark.parametrize("name", DAMAGED)
def test_a_knob_whose_file_is_damaged_says_so_and_works_again_once_it_is_zeroed(plant, console, name):
    assert "is damaged, so its value is not known; send ZERO" in error_of(console.send("SETT", name, 1)).detail
    assert console.get("CHHTM001.setpoint") == 0
    assert is_logged(plant, f"{name}.json is damaged")
    run(console, "ZERO", name)
    run(console, "SETT", name, 1)
    assert console.get("CHHTM001.setpoint") == 1


def test_a_knob_works_while_its_file_cannot_be_written_and_stores_its_value_afterwards(plant, console):
    folder = plant.folder / "data" / "knobs"
    folder.rename(aside := folder.with_name("aside"))
    folder.touch()
    try:
        run(console, "SETT", "KNBTM001", 2)
        assert is_logged(plant, "KNBTM001: its value cannot be written")
        plant.kill(301)
        plant.wait_until_alive()
        assert wait_for(lambda: console.get("KNBTM001.setpoint")) == 2
    finally:
        folder.unlink()
        aside.rename(folder)
    wait_for(lambda: json.loads((folder / "KNBTM001.json").read_text())["value"] == 2, "the value on the disk")


def test_stop_of_a_knob_halts_a_member_that_moves_without_it(console):
    run(console, "SLEW", "CHHTM001", 0.001)
    ramp = console.send("SETT", "CHHTM001", 9)
    wait_for(lambda: console.read("CHHTM001").busy)
    run(console, "STOP", "KNBTM001")
    assert (console.read("CHHTM001").busy, outcome(ramp)) == (False, "stopped")


def test_stop_of_a_knob_reaches_its_members_when_every_console_number_is_taken(plant, console):
    plant.kill(301)  # its successor has no console yet
    plant.wait_until_alive()
    run(console, "SLEW", "CHHTM001", 0.001)
    ramp = console.send("SETT", "CHHTM001", 9)
    with contextlib.ExitStack() as others:
        with contextlib.suppress(dante.PlantError):
            while True:
                others.enter_context(dante.connect(plant.folder))
        run(console, "STOP", "KNBTM001")
    assert outcome(ramp) == "stopped"


@pytest.mark.parametrize("is_turning", [True, False])
def test_stop_of_a_knob_fails_if_a_member_cannot_be_halted(plant, console, is_turning):
    if is_turning:
        run(console, "SLEW", "CHHTM001", 0.001)
        console.send("SETT", "KNBTM001", 5)
        wait_for(lambda: console.get("CHHTM002.setpoint"))
    plant.write("deaf", "")
    try:
        assert "CHHTM002: it does not answer" in error_of(console.send("STOP", "KNBTM001")).detail
    finally:
        (plant.folder / "deaf").unlink()
    assert not console.read("CHHTM001").busy


def test_a_knob_with_a_tiny_weight_moves_its_member(console):
    run(console, "SETT", "KNBTM002", 3)
    assert console.get("CHHTM001.setpoint") == 3e-13


def test_a_sequence_that_cannot_halt_its_commands_says_so(plant, console):
    source = """
        def run(console):
            console.send("SLEW", "CHHTM002", 0.001).wait()
            console.send("SETT", "CHHTM002", 9)
            while not console.read("CHHTM002").busy:
                pass
            raise KeyboardInterrupt
    """
    plant.write("sequences/interrupted.py", source)
    plant.write("deaf", "")
    try:
        with pytest.raises((dante.DanteError, KeyboardInterrupt), match="CHHTM002 could NOT be stopped"):
            run_sequence(console, "interrupted")
    finally:
        (plant.folder / "deaf").unlink()


def test_an_orbit_follows_a_reload_that_changes_its_group(plant, console):
    wait_for(lambda: console.get("ORBTM001.good") == 1)
    plant.write("elements.csv", ELEMENTS + "BPMTM002,302,,sim,,,,,ring\n")
    plant.reload()
    wait_for(lambda: console.get("ORBTM001.good") == 2)
