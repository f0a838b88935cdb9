"""Datasets are exact, `diff` and restore agree, and every verdict counts what it left out."""

import json
import math
import os
import signal
import struct
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

import dante
from dante.cli import app
from dante.operations import Dataset, Restore, compare, list_datasets, load_dataset, save_dataset, snapshot
from tests.harness import DANTE, WAIT_TIMEOUT, run, wait_for

ELEMENTS = """name,devil,class,address,min,max,slew,unipolar,groups,register,scale,type,level.tolerance
QUATM001,300,,sim,-200,200,5000,on,reversed,,,,
QUATM002,300,,sim,-200,200,5000,on,,,,,
CHHTM001,300,,sim,-10,10,5000,,,,,,
ALLTM001,300,,,,,,,,,,,
ODDTM001,300,,,,,,,,,,,
ODDTM002,300,,,,,,,,,,,0.25
JULTM001,300,JUL,sim,30,60,,,,,,,
DACTM001,300,MAO,sim,,,,,,1,0.1,,
DACTM002,300,MAO,sim,,,,,,2,,float32,
"""
LETTERS = """
    [polarity_letters.N]
    means = "-"
    elements = ["reversed"]
    [polarity_letters.0]
    means = "signed"
    elements = ["CHH*"]
"""
CLASSES = """
    import json
    from pathlib import Path
    from typing import Literal

    from dante import Element, Reading, service

    Choice = Literal["low", "LOW", "1", "1.0", "true", "missing", "two words", "=A1"]

    class Everything(Element, code="ALL"):
        real = Reading(float)
        Real = Reading(float)
        whole = Reading(int)
        flag = Reading(bool)
        choice = Reading(Choice)
        text = Reading(str, length=6000)
        wave = Reading(float, length=4000)
        codes = Reading(int, length=8)

        @service("LOAD")
        def load(self):
            for name, value in json.loads(Path("values.json").read_text()).items():
                setattr(self, name, value)

        @service("REAL", sets="real")
        def set_real(self, value: float): self.real = value
        @service("REA2", sets="Real")
        def set_other_real(self, value: float): self.Real = value
        @service("SETT", sets="whole")
        def set_whole(self, value: int): self.whole = value
        @service("FLAG", sets="flag")
        def set_flag(self, value: bool): self.flag = value
        @service("CHOI", sets="choice")
        def set_choice(self, value: Choice): self.choice = value
        @service("TEXT", sets="text")
        def set_text(self, value: str): self.text = value
        @service("WAVE", sets="wave")
        def set_wave(self, value: list[float]): self.wave = value
        @service("CODE", sets="codes")
        def set_codes(self, value: list[int]): self.codes = value

    class Odd(Element, code="ODD", period=0.02):
        gain = Reading(int)
        level = Reading(float)
        phase = Reading(float, tolerance=0.5)

        def __init__(self):
            self.level = self.phase = 0.0

        @service("GAIN", sets="gain")
        def set_gain(self, gain: int):
            self.gain, self.level = gain, 0.0

        @service("SETT", sets="level")
        def set_level(self, level: float):
            self.level = min(level, 10.0)

        @service("PHAS", sets="phase")
        def set_phase(self, phase: float):
            self.phase = phase
"""
SUPPLIES = ("QUATM001", "QUATM002", "CHHTM001")
RESTING = {"real": 0.0, "Real": 0.0, "whole": 0, "flag": False, "choice": "low", "text": "", "wave": [], "codes": []}


@pytest.fixture(scope="module")
def plant(make_module_plant):
    return make_module_plant(ELEMENTS, {"kinds": CLASSES}, LETTERS).up()


@pytest.fixture
def console(plant):
    with dante.connect(plant.folder) as connected:
        for name in SUPPLIES:
            for command in (("POWR", name, "on"), ("SETT", name, 0), *[("POLA", name, "+")] * (name != "CHHTM001")):
                run(connected, *command)
            run(connected, "RELE", name)
        hold(plant, connected, RESTING)
        yield connected


def hold(plant, console, values):
    """Let the readings hold these values, by a way that is not under test."""
    plant.write("values.json", json.dumps(values))
    run(console, "LOAD", "ALLTM001")
    run(console, "RELE", "ALLTM001")


def bits(value):
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list):
        return [bits(item) for item in value]
    return struct.pack("d", value) if isinstance(value, float) and value == value else repr(value)


def held(console):
    return {field: bits(getattr(console.read("ALLTM001"), field)) for field in RESTING}


def dataset_command(plant, *arguments):
    """Its exit code, and what it printed. A DanteError is the exit code 1."""
    result = CliRunner().invoke(app, ["dataset", *map(str, arguments), "--plant", str(plant.folder)])
    assert isinstance(result.exception, dante.DanteError | SystemExit | None), result.exception
    said = str(result.exception) if isinstance(result.exception, dante.DanteError) else ""
    return result.exit_code, result.stdout, result.stderr + said


def written(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    return tmp_path / name


FLOATS = st.floats() | st.sampled_from([-0.0, 5e-324, 1e-13, 9e-13, 2856000002.0, 3.17, sys.float_info.max])
INTEGERS = st.integers(-(2**63), 2**63 - 1) | st.sampled_from([-(2**63), 2**63 - 1, 2**62 + 1, 0x80000001])
AWKWARD = [
    "",
    " a ",
    "007",
    "1,5",
    'say "hi", #1',
    "=1+1",
    "a\r\nb\r",
    "missing",
    "ON",
    "'",
    "$'a'",
    "\\n",
    "a\xadb",
    "[1]",
]
VALUES = st.fixed_dictionaries(
    {
        "real": FLOATS,
        "Real": FLOATS,
        "whole": INTEGERS,
        "flag": st.booleans(),
        "choice": st.sampled_from(["low", "LOW", "1", "1.0", "true", "missing", "two words", "=A1", ""]),
        "text": st.sampled_from(AWKWARD) | st.text(max_size=20).map(lambda text: text.rstrip("\0")),
        "wave": st.lists(FLOATS, max_size=5),
        "codes": st.lists(INTEGERS, max_size=8),
    }
)
TOO_LONG = {"wave": [at / 7 for at in range(4000)], "text": "é" * 3000}
NEXT_DOOR = {"real": 1e-13, "Real": 0.0, "whole": 2**62, "choice": "low", "text": "on", "wave": [1.0], "codes": [2**62]}


def no_command_carries(field, value):
    numbers = [item for item in (value if isinstance(value, list) else [value]) if isinstance(item, float)]
    return not all(map(math.isfinite, numbers)) or (field, value) == ("choice", "") or value == TOO_LONG.get(field)


@pytest.mark.parametrize("way", ["API", "command line"])
@settings(max_examples=30)
@given(saved=VALUES, later=VALUES)
@example(saved=RESTING | TOO_LONG | {"whole": 5}, later=RESTING)
@example(saved=RESTING | TOO_LONG, later=RESTING | TOO_LONG)
@example(
    saved={"real": math.nextafter(1e-13, 1), "Real": -0.0, "whole": 2**62 + 1, "flag": False, "choice": "LOW"}
    | {"text": "ON", "wave": [math.nextafter(1, 2)], "codes": [2**62 + 1]},
    later=RESTING | NEXT_DOOR,
)
def test_every_value_is_saved_compared_and_restored_exactly_or_named(plant, console, way, saved, later):
    differing = {field for field in saved if bits(saved[field]) != bits(later[field])}
    lost = {field for field in differing if no_command_carries(field, saved[field])}
    hold(plant, console, saved)
    if way == "API":
        save_dataset(snapshot(console, "ALLTM001"), "any", plant.folder, replace=True)
    else:
        assert dataset_command(plant, "save", "any", "ALLTM001", "--replace")[0] == 0
    loaded = load_dataset("any", plant.folder)
    assert {field: bits(value) for field, value in loaded.settings["ALLTM001"].items()} == held(console)
    assert loaded.warnings == []

    hold(plant, console, later)
    if way == "API":
        assert {entry.field for entry in compare(loaded, snapshot(console, "ALLTM001"))} == differing
        plan = Restore(console, loaded)
        assert {change.field for change in plan.changes} == differing - lost
        assert (plan.run(), plan.complete) == (True, not lost)
        said = plan.results["ALLTM001"]
    else:
        status, printed, _ = dataset_command(plant, "diff", "any", "--json")
        assert (status, {entry["field"] for entry in json.loads(printed)}) == (0, differing)
        status, said, _ = dataset_command(plant, "restore", "any", "--yes")
        assert (status, "Nothing would change" in said) == (int(bool(lost)), not differing)
    assert all(f" {field}: " in said for field in lost)
    assert held(console) == {field: bits((later if field in lost else saved)[field]) for field in saved}


def test_a_file_by_hand_is_taken_in_each_readings_own_type(plant, console, tmp_path):
    path = written(
        tmp_path, "hand.csv", "Name,TEXT,Choice,Flag,Whole,Codes\nalltm001,007,1.0,on,9007199254740993.0,[1 2]\n"
    )
    assert dataset_command(plant, "restore", path, "--yes")[0] == 0
    record = console.read("ALLTM001")
    assert (record.text, record.choice, record.flag, record.whole) == ("007", "1.0", True, 2**53 + 1)
    assert dataset_command(plant, "diff", path)[:2] == (0, "No differences.\n")


@pytest.mark.parametrize(
    ("name", "text", "said"),
    [
        ("heading.csv", "Name,Current,State\nQUATM001,99,on\n", "no setting current"),
        ("remarks.csv", "name,setpoint,remarks\nQUATM001,0,checked\n", "heading with #"),
        ("unknown.csv", "name,setpoint\nQUATM001,0\nNOSUCH01,1\n", "no such element"),
        ("holed.csv", "name,setpoint\nQUATM001,missing\n", "could not be read"),
        ("letter.dat", "QUATM001\t10.000\tR\t2\nCHHTM001\t0.000\t*\t2\n", "polarity R"),
        ("sign.csv", "name,setpoint,polarity_switch\nQUATM001,5,-\n", "is signed"),
    ],
)
def test_what_cannot_be_compared_is_counted_in_every_verdict(plant, console, tmp_path, name, text, said):
    path = written(tmp_path, name, text)
    status, printed, _ = dataset_command(plant, "diff", path)
    assert (status, "No differences" in printed, "more NOT compared" in printed, said in printed) == (
        1,
        False,
        True,
        True,
    )
    entries = json.loads(dataset_command(plant, "diff", path, "--json")[1])
    assert [said in entry["not_compared"] for entry in entries if "not_compared" in entry][:1] == [True]
    assert compare(load_dataset(path, plant.folder), snapshot(console, list(SUPPLIES[::2]))) != []
    assert dataset_command(plant, "restore", path, "--dry-run")[0] == 1
    status, printed, complaint = dataset_command(plant, "restore", path, "--yes")
    assert (status, "Nothing would change" in printed, said in printed + complaint) == (1, False, True)


def test_two_files_whose_rows_are_not_understood_are_never_called_equal(plant, tmp_path):
    paths = [written(tmp_path, f"{amperes}.dat", f"QUATM001\t{amperes}\tR\t2\n") for amperes in (10, 77)]
    status, printed, complaint = dataset_command(plant, "diff", *paths)
    assert (status, "1 more NOT compared" in printed, "[polarity_letters.R]" in complaint) == (1, True, True)


def test_partial_accepts_what_is_left_out_and_still_counts_it(plant, console, tmp_path):
    path = written(tmp_path, "part.csv", "name,setpoint\nQUATM001,2\nNOSUCH01,1\n")
    status, printed, _ = dataset_command(plant, "restore", path, "--yes", "--partial")
    assert (status, "1 done, 1 skipped." in printed) == (0, True)


@pytest.mark.parametrize("row", ["CHHTM001\t0.004\t*\t1", "QUATM002\t5.000\t-\t1", "CHHTM001\t-0.000\t*\t2"])
def test_diff_and_restore_agree_before_and_after(plant, console, tmp_path, row):
    path = written(tmp_path, "standby.dat", row)
    console.vector(list(SUPPLIES), "setpoint").set(3).wait(WAIT_TIMEOUT)
    listed = {
        (entry["name"], entry["field"]) for entry in json.loads(dataset_command(plant, "diff", path, "--json")[1])
    }
    plan = Restore(console, load_dataset(path))
    assert listed == {(change.name, change.field) for change in plan.changes} != set()
    assert plan.run()
    assert dataset_command(plant, "diff", path)[:2] == (0, "No differences.\n")
    assert dataset_command(plant, "restore", path)[:2] == (0, "Nothing would change.\n")


def test_a_boolean_is_never_restored_as_a_current(console):
    restore = Restore(console, Dataset({"QUATM001": {"setpoint": True, "state": "on"}}))
    assert "setpoint 'True' is not" in restore.obstacles["QUATM001"]


def test_only_a_declared_tolerance_makes_two_values_equal(console):
    near = {"ODDTM001": {"level": 0.2, "phase": 0.4}, "ODDTM002": {"level": 0.2}, "CHHTM001": {"setpoint": 1e-4}}
    for name in ("ODDTM001", "ODDTM002"):
        run(console, "SETT", name, 0)
    plan = Restore(console, Dataset(near))
    assert [(change.name, change.field) for change in plan.changes] == [("ODDTM001", "level"), ("CHHTM001", "setpoint")]
    assert plan.comparison.notes == ["Equal only within the reading's tolerance: ODDTM001.phase ODDTM002.level."]


def test_a_modbus_output_is_at_a_value_if_its_register_can_come_no_nearer(console):
    wanted = Dataset({"DACTM001": {"value": 0.3}, "DACTM002": {"value": 0.1}})
    assert Restore(console, wanted).run()
    assert compare(wanted, snapshot(console, "DAC*")) == []
    assert len(Restore(console, Dataset({"DACTM001": {"value": 0.4}, "DACTM002": {"value": 0.10000001}})).changes) == 2


def test_a_restore_fails_where_a_command_is_done_and_the_value_did_not_arrive(console):
    plan = Restore(console, Dataset({"ODDTM001": {"level": 12}, "CHHTM001": {"setpoint": 1}}))
    assert not plan.run()
    assert plan.results == {"ODDTM001": "failed: its level is 10.0, not 12.0", "CHHTM001": "done"}


def test_an_element_whose_setpoint_is_outside_its_limits_is_set_before_it_is_switched_on(console):
    run(console, "POWR", "JULTM001", "off")
    assert console.get("JULTM001.setpoint") < 30
    plan = Restore(console, Dataset({"JULTM001": {"setpoint": 40, "state": "on"}}))
    assert plan.run(), plan.results


def test_a_setting_that_another_disturbs_is_set_again(console):
    run(console, "SETT", "ODDTM001", 4)
    assert Restore(console, Dataset({"ODDTM001": {"level": 4, "gain": 7}})).run()
    assert (console.get("ODDTM001.gain"), console.get("ODDTM001.level")) == (7, 4)


@pytest.mark.parametrize("state", [1, 2])
@pytest.mark.parametrize("suffix", [".dat", ".csv"])
def test_the_polarity_at_zero_current_is_saved_and_restored(plant, console, tmp_path, state, suffix):
    row = f"QUATM002\t0.000\t-\t{state}\n"
    assert dataset_command(plant, "restore", written(tmp_path, "minus.dat", row), "--yes")[0] == 0
    dataset_command(plant, "save", saved := tmp_path / f"saved{suffix}", "QUATM002")
    assert save_dataset(load_dataset(saved), tmp_path / "again.dat").read_text() == row
    for command in (("POWR", "QUATM002", "on"), ("SETT", "QUATM002", 5)):
        run(console, *command)
    assert Restore(console, load_dataset(saved)).run()
    assert (console.get("QUATM002.polarity_switch"), console.get("QUATM002.setpoint")) == ("-", 0)


def test_a_sites_own_letters_come_back_from_the_machine_as_they_were(plant, console, tmp_path):
    text = "QUATM001\t10.000\tN\t2\nQUATM002\t7.000\t-\t2\nCHHTM001\t-1.250\t0\t2\n"
    assert dataset_command(plant, "restore", written(tmp_path, "site.dat", text), "--yes")[0] == 0
    assert console.vector(list(SUPPLIES), "current").get().tolist() == [-10, -7, -1.25]
    dataset_command(plant, "save", tmp_path / "back.dat", *SUPPLIES)
    assert (tmp_path / "back.dat").read_text() == text


@pytest.fixture
def refusing_store(plant, monkeypatch, tmp_path):
    """Nothing can be written under data/datasets, whoever runs the test."""
    store = plant.folder / "data" / "datasets"
    store.mkdir(exist_ok=True)
    store.rename(aside := store.with_name("aside"))
    store.touch()
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    yield
    store.unlink()
    aside.rename(store)


def is_logged(plant, text):
    return wait_for(lambda: text in plant.printed("log", "--json"), f"{text} in the log")


def test_a_restore_goes_on_without_its_undo_file_says_so_and_keeps_a_way_back(plant, console, tmp_path, refusing_store):
    path = written(tmp_path, "new.csv", "name,setpoint\nCHHTM001,2\n")
    status, printed, warning = dataset_command(plant, "restore", path, "--yes")
    assert (status, console.get("CHHTM001.setpoint"), "NOT among the datasets" in warning) == (0, 2, True)
    assert is_logged(plant, printed.split()[-1])
    assert dataset_command(plant, "restore", printed.split()[-1], "--yes")[0] == 0
    assert console.get("CHHTM001.setpoint") == 0


def test_with_no_place_at_all_for_the_undo_the_earlier_settings_are_printed(plant, console, tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    path = written(tmp_path, "new.csv", "name,setpoint\nCHHTM001,2\n")
    monkeypatch.setattr(os, "fsync", full_disk)
    status, printed, warning = dataset_command(plant, "restore", path, "--yes")
    assert (status, printed.splitlines()[-1], "No space" in warning) == (0, "CHHTM001  setpoint=0.0  state=on", True)


def test_a_save_that_fails_names_the_cause_and_keeps_the_settings(plant, console, refusing_store):
    status, _, complaint = dataset_command(plant, "save", "night", "CHH*")
    assert (status, "datasets is not a folder" in complaint) == (1, True)
    kept = complaint.partition("The settings are in ")[2].partition(",")[0]
    assert load_dataset(Path(kept)).settings == {"CHHTM001": {"setpoint": 0, "state": "on"}}
    assert is_logged(plant, kept)


def test_the_newest_undo_is_the_last_even_after_one_from_a_clock_that_was_ahead(plant, console):
    ahead = save_dataset(snapshot(console, "CHH*"), "undo-20990101-000000", plant.folder)
    os.utime(ahead, (4e9, 4e9))
    plans = [Restore(console, Dataset({name: {"setpoint": 1}})) for name in SUPPLIES]
    assert all(plan.run() for plan in plans)
    assert list_datasets(plant.folder)[-3:] == [plan.undo for plan in plans]


def test_sigterm_halts_a_restore_as_ctrl_c_does(plant, console, tmp_path):
    path = written(tmp_path, "far.csv", "name,setpoint\nCHHTM001,9\n")
    restoring = plant.spawn([*DANTE, "dataset", "restore", path, "--yes", "--seconds", "300"], stderr=subprocess.PIPE)
    wait_for(lambda: console.get("CHHTM001.setpoint") > 0)
    restoring.send_signal(signal.SIGTERM)
    assert (restoring.wait(WAIT_TIMEOUT), "1 failed." in restoring.stdout.read()) == (1, True)
    assert (console.read("CHHTM001").busy, console.read("CHHTM001").owner) == (False, None)


def test_set_and_a_vector_send_a_large_whole_number_unrounded(plant, console):
    plant.printed("set", f"ALLTM001={2**53 + 1}")
    assert console.get("ALLTM001.whole") == 2**53 + 1
    wait_for(lambda: console.read("ALLTM001").owner is None)
    console.vector(["ALLTM001.whole", "ODDTM001.level"]).set([2**62 + 1, 0.5]).wait(WAIT_TIMEOUT)
    assert console.get("ALLTM001.whole") == 2**62 + 1
