import csv
import os
from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dante import DanteError
from dante.operations import Dataset, Difference, compare, list_datasets, load_dataset, save_dataset

FORMAT_1 = """"# DANTE dataset format: 1"
"# author: night shift"
"# time: 2026-01-31T09:41:00Z"
"# comment: good lifetime, low tune"
name,setpoint,state,mode
QUATM001,-12.5,on,
CHHTM001,missing,missing,
KCKTM001,10.0,standby,single
"""
STORED = Dataset(
    {
        "QUATM001": {"setpoint": -12.5, "state": "on"},
        "CHHTM001": {"setpoint": None, "state": None},
        "KCKTM001": {"setpoint": 10.0, "state": "standby", "mode": "single"},
    },
    "night shift",
    datetime(2026, 1, 31, 9, 41, tzinfo=UTC),
    "good lifetime, low tune",
    "golden.csv",
)


def load(tmp_path, data, name="golden.csv"):
    (tmp_path / name).write_bytes(data if isinstance(data, bytes) else data.encode())
    return load_dataset(tmp_path / name)


def test_format_1_is_read_and_written(tmp_path):
    assert load(tmp_path, FORMAT_1) == STORED
    assert save_dataset(STORED, tmp_path / "again.csv").read_text() == FORMAT_1
    assert STORED.missing == ["CHHTM001"]


def test_a_dataset_that_went_through_a_european_spreadsheet_reads_the_same(tmp_path):
    rows = [
        [*(cell.replace(".5", ",5").replace("10.0", "10") for cell in row), "", ""]
        for row in csv.reader(FORMAT_1.splitlines())
    ]
    assert load(tmp_path, "\r\n".join(";".join(row) for row in rows).encode("utf-16")) == STORED


TEXT = st.text(st.characters(categories=["L", "N", "P", "S", "Zs"]), max_size=12) | st.sampled_from(
    ["=1+1", "missing", "1.5"]
)


@given(
    st.lists(
        st.floats(allow_nan=False, allow_infinity=False) | st.integers(-(10**17), 10**17) | st.booleans() | TEXT,
        min_size=1,
    )
)
def test_any_value_comes_back_and_no_text_is_a_formula(tmp_path, values):
    settings = {f"ABCTM{at:03}": {"value": value} for at, value in enumerate(values)}
    path = save_dataset(
        Dataset(settings, "=A1", comment="=cmd|x;=B2\n@second line"), tmp_path / "any.csv", replace=True
    )
    loaded = load_dataset(path)
    assert (loaded.settings, loaded.comment) == (settings, "=cmd|x;=B2\n@second line")
    assert not any(cell.startswith(("=", "@", "+")) for row in csv.reader(path.read_text().split("\n")) for cell in row)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (FORMAT_1.replace("format: 1", "format: 2"), "format 2"),
        (FORMAT_1 + "QUATM001,1,on,\n", "line 9: QUATM001 is there twice"),
        (FORMAT_1 + "QUATM2,1,on,\nQUATM003,1.2.3,on,\n", r"(?s)line 9: 'QUATM2' is no element.*line 10: '1.2.3'"),
        ("name,setpoint\n", "has no elements"),
    ],
)
def test_a_faulty_dataset_is_refused_with_its_lines(tmp_path, text, said):
    with pytest.raises(DanteError, match=said):
        load(tmp_path, text)


def test_a_dataset_is_never_overwritten_unasked_nor_left_half_written(make_plant, monkeypatch):
    folder = make_plant("name,devil\n").folder
    path = save_dataset(STORED, "golden", folder)
    with pytest.raises(DanteError, match="exists"):
        save_dataset(Dataset({"QUATM001": {"setpoint": 1}}), "golden", folder)
    for name in ("..", ".hidden", ""):
        with pytest.raises(DanteError, match="no name"):
            save_dataset(STORED, name, folder)

    def full_disk(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(DanteError, match="No space"):
        save_dataset(Dataset({"QUATM001": {"setpoint": 1}}), "golden", folder, replace=True)
    assert (path.read_text(), list(path.parent.iterdir()), list_datasets(folder)) == (FORMAT_1, [path], ["golden"])
    with pytest.raises(DanteError, match="Did you mean golden"):
        load_dataset("goldn", folder)


LEGACY = "QUATM001\t12.500\t-\t2\nQUATM002\t3.000\t+\t1\nCHHTM001\t-0.000\t*\t2\n"
LEGACY += "CHHTM002\t-1.2345\t0\t2\nDHPTM001\t5.000\tR\t2"


@pytest.mark.parametrize("data", [LEGACY.encode(), (LEGACY + "\n\n").replace("\n", "\r\n").encode("utf-16")])
def test_a_legacy_file_is_read_and_a_polarity_r_is_named_and_never_guessed_at(tmp_path, data):
    dataset = load(tmp_path, data, "old.dat")
    found = [(values["setpoint"], values["state"]) for values in dataset.settings.values()]
    assert repr(found) == repr([(-12.5, "on"), (3.0, "standby"), (0.0, "on"), (-1.2345, "on")])
    assert dataset.unreadable == {"DHPTM001": "line 5: what the polarity R means is not known"}


def test_a_legacy_file_is_written_with_no_digit_lost_or_not_at_all(tmp_path):
    dataset = load(tmp_path, LEGACY.rpartition("\n")[0], "old.dat")
    written = save_dataset(dataset, tmp_path / "new.dat").read_text()
    assert written == "QUATM001\t12.500\t-\t2\nQUATM002\t3.000\t+\t1\nCHHTM001\t0.000\t*\t2\nCHHTM002\t-1.2345\t*\t2\n"
    with pytest.raises(DanteError, match="not CHHTM001 KCKTM001"):
        save_dataset(STORED, tmp_path / "unfit.dat")
    assert not (tmp_path / "unfit.dat").exists()


@pytest.mark.parametrize("row", ["QUATM001\t-1.000\t-\t2", "QUATM001\t1.000\t+\t3"])
def test_a_legacy_row_that_could_mean_two_things_is_not_understood(tmp_path, row):
    assert list(load(tmp_path, row, "old.dat").unreadable) == ["QUATM001"]


def test_a_comparison_names_what_differs_and_what_one_side_lacks():
    other = Dataset(
        {
            "QUATM001": {"setpoint": -12.5 + 1e-13},
            "KCKTM001": {"setpoint": 9, "state": "STANDBY"},
            "NEWTM001": {"setpoint": 1},
        }
    )
    assert compare(STORED, other) == [
        Difference("KCKTM001", "setpoint", 10.0, 9),
        Difference("NEWTM001", "setpoint", None, 1),
    ]
