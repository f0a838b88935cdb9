"""From an IOC's database to a plant that shows its values and alarms, and restores files of BURT and autosave."""

import csv
import errno
import os

import pytest

from dante.cli import init
from dante.errors import PlantError
from dante.operations import Restore, load_dataset, save_dataset, snapshot
from tests.foreign.servers import Ioc
from tests.harness import Plant, dante_command, wait_for

DATABASE = """
record(ao, "LAB-PS-01:SETI") {
    field(EGU, "A") field(DRVL, "0") field(DRVH, "100") field(VAL, "1") field(PINI, "YES")
    field(FLNK, "LAB-PS-01:I")
}
record(ai, "LAB-PS-01:I") { field(EGU, "A") field(INP, "LAB-PS-01:SETI") }
record(ai, "lab:oven:Temp") {
    field(DESC, "The oven, inside") field(EGU, "degC") field(PREC, "1") field(VAL, "20") field(PINI, "YES")
    field(HIGH, "60") field(HSV, "MINOR") field(HIHI, "80") field(HHSV, "MAJOR")
}
record(bi, "lab:oven:Door") { field(ZNAM, "Shut") field(ONAM, "Wide open") field(PINI, "YES") field(VAL, "0") }
record(mbbo, "lab:Gain-Sel") {
    field(ZRST, "1") field(ONST, "10") field(TWST, "Very high") field(VAL, "0") field(PINI, "YES")
    field(FLNK, "lab:Gain-Sts")
}
record(mbbi, "lab:Gain-Sts") { field(ZRST, "1") field(ONST, "10") field(TWST, "Very high") field(INP, "lab:Gain-Sel") }
record(waveform, "lab:table") { field(FTVL, "FLOAT") field(NELM, "4") field(INP, [1, 2]) field(PINI, "YES") }
record(waveform, "lab:path") { field(FTVL, "CHAR") field(NELM, "64") field(PINI, "YES") }
record(lsi, "lab:note") { field(SIZV, "80") field(INP, {const: "$(NOTE=a note)"}) field(PINI, "YES") }
record(mbbi, "lab:raw") { field(VAL, "3") field(PINI, "YES") }
record(bo, "lab:bit") { field(VAL, "1") field(PINI, "YES") }
record(longout, "lab:count") { field(VAL, "5") field(PINI, "YES") }
record(waveform, "lab:wide") { field(FTVL, "ULONG") field(NELM, "2") field(INP, [7, 8]) field(PINI, "YES") }
record(fanout, "lab:fan") {}
"""
WRITABLE = ("LAB-PS-01", "LAB:GAIN", "LAB:TABLE", "LAB:PATH")
SNAP = """--- Start BURT header
Type:     Absolute
--- End BURT header
LAB-PS-01:SETI 1 1.250000000000000e+01
RO LAB-PS-01:I 1 1.249000000000000e+01
lab:Gain-Sel 1 10
lab:Gain-Sts 1 "Very high"
lab:table.VAL 4 1.000000e-01 3.333333e-01 \\0 \\0
lab:path 5 a " " b \\0 \\0
"""


@pytest.fixture(scope="module")
def ioc(tmp_path_factory):
    with Ioc(tmp_path_factory.mktemp("ioc"), DATABASE) as running, pytest.MonkeyPatch.context() as patch:
        for name, value in running.environment.items():
            patch.setenv(name, value)
        yield running


@pytest.fixture(scope="module")
def plant(ioc, tmp_path_factory):
    """The plant that is imported from the IOC's own file. Then some of its elements are made writable."""
    folder = tmp_path_factory.mktemp("imported") / "lab"
    printed = dante_command("init", folder, "--from", ioc.database_file).stdout
    assert "Imported 13 channels as 10 elements on 1 DEVIL.\nLeft out (1):" in printed
    with Plant(folder) as made:
        with (folder / "elements.csv").open() as file:
            rows = list(csv.DictReader(file))
        assert not any(row["writable"] for row in rows)
        with (folder / "elements.csv").open("w") as file:
            writer = csv.DictWriter(file, list(rows[0]))
            writer.writeheader()
            writer.writerows(row | {"writable": "on" if row["name"] in WRITABLE else ""} for row in rows)
        console = made.up().connect()
        wait_for(lambda: all(console.read(row["name"]).quality == "good" for row in rows), "good values")
        yield made


def file_with(folder, name, text):
    (folder / name).write_text(text)
    return folder / name


def test_an_imported_plant_shows_the_iocs_values_and_raises_its_alarms(plant, ioc):
    assert "is in order: 10 elements (0 simulated) on 1 DEVIL. All of its 13 channels answer.\n" in (
        plant.cli("check", "--connect").stdout
    )
    console = plant.connect()
    addresses = ("LAB:OVEN.temp", "LAB:OVEN.door", "LAB:NOTE.value", "LAB:RAW.value", "LAB:BIT.value")
    assert [console.get(address) for address in addresses] == [20, "Shut", "a note", 3, 1]
    ioc.put("lab:oven:Temp", 85)
    wait_for(lambda: any(alarm.name == "LAB:OVEN.temp:limit" for alarm in console.alarms()), "the alarm")


def test_a_snap_file_is_compared_and_restored_through_the_channels(plant, ioc, tmp_path):
    file_with(tmp_path, "golden.snap", SNAP)
    differences = plant.cli("dataset", "diff", "golden.snap", cwd=tmp_path)
    assert "4 of 4 settings differ" in differences.stdout
    assert "1 PV as read-only, so left out: LAB-PS-01:I" in differences.stderr
    assert "4 done." in plant.cli("dataset", "restore", "golden.snap", "--yes", cwd=tmp_path).stdout
    assert (ioc.get("LAB-PS-01:SETI"), ioc.get("lab:Gain-Sel"), bytes(map(int, ioc.get("lab:path")[:3]))) == (
        12.5,
        1,
        b"a b",
    )
    assert ioc.get("lab:table") == pytest.approx([0.1, 1 / 3])
    assert "No differences." in plant.printed("dataset", "diff", tmp_path / "golden.snap")


def test_a_sav_file_restores_what_it_can_and_names_the_rest(plant, ioc, tmp_path):
    lines = ["! 1 channel(s) not connected", "lab:Gain-Sel.VAL 2", "#LAB-PS-01:SETI Search Issued", "lab:count.VAL 6"]
    lines += ['lab:path @array@ { "104" "105" "0" "120" }', "lab:count.DESC A count", "lab:raw three", "<END>"]
    dataset = load_dataset(file_with(tmp_path, "a.sav", "\n".join(lines)), plant.folder)
    assert dataset.settings == {
        "LAB:GAIN": {"value": "Very high"},
        "LAB-PS-01": {"setpoint": None},
        "LAB:COUNT": {"value": 6},
        "LAB:PATH": {"value": "hi"},
    }
    assert dataset.unreadable == {
        "LAB:RAW": "line 7: lab:raw: 'three' is no number",
        "lab:count.DESC": "line 6: no reading is bound to this PV",
    }
    assert "No reading is bound to 1 PV: lab:count.DESC." in dataset.warnings
    with plant.connect() as console:
        assert Restore(console, dataset).obstacles.keys() == {*dataset.unreadable, "LAB:COUNT"}
        restore = Restore(console, dataset, partial=True)
        assert (restore.run(), restore.complete, restore.totals) == (True, False, "2 done, 4 skipped")
    assert "read-only" in restore.results["LAB:COUNT"]
    assert (ioc.get("lab:Gain-Sel"), ioc.get("lab:count")) == (2, 5)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("lab:count 1 5\nlab:count.VAL 1 6\n", "another value for it"),
        ("lab:count 1 5.5\n", "not a whole number"),
        ("lab:count 2 5 6\n", "has 2 values"),
        ("lab:table 4 1 2\n", "should have 4 values"),
        ("lab:Gain-Sel 1 7\n", "no word is known for the value 7"),
        ("LAB-PS-01:SETI 1 1,5\n", "is no number"),
        ("LAB-PS-01:SETI 1 1.25e+0", "may have been cut"),
    ],
)
def test_a_doubtful_value_is_never_restored(plant, tmp_path, rows, cause):
    dataset = load_dataset(file_with(tmp_path, "a.snap", rows), plant.folder)
    assert dataset.settings == {}
    assert [cause in reason for reason in dataset.unreadable.values()] == [True]


def test_a_dataset_whose_name_ends_like_such_a_file_still_loads(plant):
    with plant.connect() as console:
        save_dataset(saved := snapshot(console, "LAB-PS-01"), "monday.sav", plant.folder)
    assert load_dataset("monday.sav", plant.folder).settings == saved.settings


def test_the_check_lists_the_channels_that_do_not_answer_or_fit(ioc, make_plant):
    rows = "A,300,CHN,ca://lab:count,int,\nB,300,CHN,ca://lab:gone,,\nC,300,CHN,pva://lab:table,,\n"
    rows += "D,300,CHN,ca://lab:table,float[1],\nE,300,CHN,ca://lab:count,int,.GONE\n"
    made = make_plant(f"name,devil,class,address,type,value.write_channel\n{rows}")
    result = made.cli("check", "--connect", "--timeout", "2", check=False)
    assert [line.split()[:2] for line in result.stdout.splitlines()] == [
        ["B.value", "ca://lab:gone"],
        ["E.value", "ca://lab:count.GONE"],
        ["C.value", "pva://lab:table"],
        ["D.value", "ca://lab:table"],
    ]
    assert (result.returncode, result.stderr) == (1, "Of 5 channels, 2 did not answer, and 2 did not fit.\n")
    assert sorted(os.listdir(made.folder)) == ["elements.csv", "plant.toml"]


def test_the_servers_give_the_types_of_a_list(ioc, tmp_path):
    one = file_with(tmp_path, "one.txt", "lab:oven:Temp\nlab:oven:Door\nlab:oven:Flow\n")
    two, three = file_with(tmp_path, "two.txt", "lab:table\nlab:path\n"), file_with(tmp_path, "3", "pva://lab:count")
    options = "--from", one, two, "--connect", "--timeout", "2", "--from", three
    assert (
        "1, as it did not answer (no server answers): lab:oven:Flow"
        in dante_command("init", tmp_path / "lab", *options).stdout
    )
    with (tmp_path / "lab" / "elements.csv").open() as file:
        types = {row["name"]: row["type"] or (row["temp.type"], row["door.type"]) for row in csv.DictReader(file)}
    assert types == {
        "LAB:OVEN": ("float", "enum"),
        "LAB:OVEN:FLOW": "float",
        "LAB:TABLE": "float[4]",
        "LAB:PATH": "str[64]",
        "LAB:COUNT": "int",
    }


def test_an_import_that_fails_leaves_nothing_behind(tmp_path, monkeypatch):
    good, bad = file_with(tmp_path, "good.txt", "A:1"), file_with(tmp_path, "bad.db", "record(ai,")
    with pytest.raises(PlantError, match=r"bad.db, line 1: .*\nNothing was written"):
        init.init(tmp_path / "new" / "lab", [good, bad])

    def fill_disk(path, *arguments, write=init.write_durably, **options):
        if path.name == "plant.toml":
            raise OSError(errno.ENOSPC, "No space left on device")
        write(path, *arguments, **options)

    monkeypatch.setattr(init, "write_durably", fill_disk)
    with pytest.raises(PlantError, match="No space left"):
        init.init(tmp_path / "new" / "lab", [good])
    assert sorted(os.listdir(tmp_path)) == ["bad.db", "good.txt"]
    file_with(tmp_path, "elements.csv", "mine")
    with pytest.raises(PlantError, match=r"has an elements\.csv already"):
        init.init(tmp_path, [good])
