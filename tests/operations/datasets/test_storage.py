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
FORMAT_2 = FORMAT_1.replace("format: 1", "format: 2") + '"# end of dataset: d685885f"\n'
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


def test_formats_1_and_2_are_read_and_2_is_written(tmp_path):
    assert load(tmp_path, FORMAT_1) == STORED
    assert load(tmp_path, FORMAT_2) == STORED
    assert save_dataset(STORED, tmp_path / "again.csv").read_text() == FORMAT_2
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
        (FORMAT_1.replace("format: 1", "format: 3"), "format 3"),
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
    assert (path.read_text(), list(path.parent.iterdir()), list_datasets(folder)) == (FORMAT_2, [path], ["golden"])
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
    assert written == "QUATM001\t12.500\t-\t2\nQUATM002\t3.000\t+\t1\nCHHTM001\t-0.000\t*\t2\nCHHTM002\t-1.2345\t0\t2\n"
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
        Difference("QUATM001", "setpoint", -12.5, -12.5 + 1e-13),
        Difference("KCKTM001", "setpoint", 10.0, 9),
        Difference("NEWTM001", "setpoint", None, 1),
    ]
    assert [(entry.name, entry.field) for entry in compare(STORED, other).not_compared] == [
        ("QUATM001", "state"),
        ("CHHTM001", "setpoint"),
        ("CHHTM001", "state"),
        ("KCKTM001", "mode"),
        ("NEWTM001", "setpoint"),
    ]


@pytest.mark.parametrize(
    ("one", "other"),
    [(0x80000001, 0x80000000), (2856e6, 2856e6 + 2), (1e-13, 9e-13), (2**62 + 1, 2.0**62), (0.0, -0.0), ("mA", "MA")],
)
def test_values_that_are_only_near_each_other_differ(one, other):
    assert len(compare(*(Dataset({"ABCTM001": {"value": value}}) for value in (one, other)))) == 1


def test_two_files_with_one_column_under_two_headings_are_not_called_equal():
    files = [Dataset({"QUATM001": {heading: 99, "state": "on"}}) for heading in ("current", "setpoint")]
    assert [entry.field for entry in compare(*files)] == ["current", "setpoint"]


def test_a_dataset_that_is_cut_anywhere_is_never_read_as_less_than_it_was(tmp_path):
    whole = save_dataset(STORED, tmp_path / "whole.csv").read_bytes()
    for size in range(whole.index(b'"# end') + len('"# end of datase')):
        with pytest.raises(DanteError):
            load(tmp_path, whole[:size])


def test_a_dataset_of_format_1_that_is_cut_within_a_row_is_told(tmp_path):
    cut = load(tmp_path, FORMAT_1.removesuffix("0.0,standby,single\n"))
    assert (list(cut.settings), cut.unreadable) == (
        ["QUATM001", "CHHTM001"],
        {"KCKTM001": "line 8: the file has been cut in this row"},
    )
    assert "may have been cut short" in load(tmp_path, FORMAT_1.removesuffix("le\n")).warnings[0]


def test_a_changed_digit_is_told_and_a_spreadsheets_respelling_is_not(tmp_path):
    whole = save_dataset(STORED, tmp_path / "whole.csv").read_text()
    assert load(tmp_path, whole.replace("-12.5", "-72.5")).warnings == [
        "golden.csv has been edited or damaged since it was saved."
    ]
    rows = [[cell.replace(".5", ",5").replace("10.0", "10") for cell in row] for row in csv.reader(whole.splitlines())]
    again = load(tmp_path, "\r\n".join(";".join([*row, ""]) for row in [*rows[:5], *reversed(rows[5:])]))
    assert (again, again.warnings) == (STORED, [])


@pytest.mark.parametrize("comment", ["a\n" * 200, " lead, trail, ", "tab\there\r", "$'x'", "name,setpoint"])
def test_any_comment_comes_back(tmp_path, comment):
    assert load_dataset(save_dataset(Dataset(STORED.settings, comment=comment), tmp_path / "a.csv")).comment == comment


def test_no_cell_is_too_long_for_a_spreadsheet(tmp_path):
    settings = {"ABCTM001": {"wave": [at / 7 for at in range(9000)], "text": '"a, ' * 40_000}, "ABCTM002": {"wave": []}}
    path = save_dataset(Dataset(settings), tmp_path / "long.csv")
    assert load_dataset(path).settings == settings
    assert max(len(cell) for row in csv.reader(path.read_text().splitlines()) for cell in row) < 32_767


def test_a_column_of_remarks_that_is_no_value_gets_the_hint_about_its_heading(tmp_path):
    with pytest.raises(DanteError, match="start the heading remarks with #"):
        load(tmp_path, "name,setpoint,remarks\nQUATM001,5,2nd try\n")
    for text in ("name,setpoint,#remarks\nQUATM001,5,2nd try\n", "#remarks,name,setpoint\n2nd try,QUATM001,5\n"):
        assert load(tmp_path, text).settings == {"QUATM001": {"setpoint": 5}}


@pytest.mark.parametrize("title", ["Monday evening optics", "20260127 510 MeV", "Name\tCurrent\tPol\tState"])
def test_a_legacy_file_may_have_a_title(tmp_path, title):
    dataset = load(tmp_path, f"{title}\nQUATM001\t5.000\t+\t2\n", "old.dat")
    assert (dataset.comment.split(), list(dataset.settings)) == (title.split(), ["QUATM001"])
    assert save_dataset(dataset, tmp_path / "new.dat").read_text().split()[:2] == title.split()[:2]


def test_an_unchanged_legacy_file_comes_back_byte_for_byte(tmp_path):
    original = b"Optics\tv2\r\n\r\n1 QUATM001   1.5 + 2\r\n# QUATM002 is away\r\n"
    (tmp_path / "old.dat").write_bytes(original)
    dataset = load_dataset(tmp_path / "old.dat")
    assert save_dataset(dataset, tmp_path / "same.dat").read_bytes() == original
    dataset.settings["QUATM001"]["setpoint"] = 2.0
    assert save_dataset(dataset, tmp_path / "changed.dat").read_text() == "Optics v2\nQUATM001\t2.000\t+\t2\n"


@pytest.mark.parametrize(
    "row",
    [
        "QUATM01\t5.000\t+\t2",
        "QUATM002\t5.000",
        "QUATM002\tfive\t+\t2",
        "QUATM002",
        "QUATM01\t5.000\t+",
        "QUATM01\t-5.\t*\t2.0",
    ],
)
def test_a_faulty_first_row_is_never_taken_for_a_title(tmp_path, row):
    with pytest.raises(DanteError, match="line 1"):
        load(tmp_path, f"{row}\nQUATM001\t5.000\t+\t2\n", "old.dat")


@pytest.mark.parametrize("row", ["QUATM001   5.000 -  2", "17 QUATM001 5.000 - 2"])
def test_a_legacy_file_may_have_spaces_for_tabs(tmp_path, row):
    assert load(tmp_path, row, "old.dat").settings == {"QUATM001": {"setpoint": -5, "state": "on"}}


def test_a_legacy_file_comes_back_as_it_was_with_the_rows_that_are_not_understood(tmp_path):
    text = "DHPTM001\t5.000\tR\t2\nQUATM001\t0.000\t-\t1\nUFSTM001\t55.000\t0\t2\n"
    dataset = load(tmp_path, text, "old.dat")
    assert save_dataset(dataset, tmp_path / "same.dat").read_text() == text
    dataset.settings["UFSTM001"]["setpoint"] = 1.5
    assert save_dataset(dataset, tmp_path / "changed.dat").read_text() == text.replace("55.000", "1.500")


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_a_legacy_file_holds_a_current_to_the_last_bit(tmp_path, current):
    dataset = Dataset({"QUATM001": {"setpoint": current, "state": "on"}})
    assert load_dataset(save_dataset(dataset, tmp_path / "any.dat", replace=True)).settings == dataset.settings


def test_what_root_saves_in_another_accounts_plant_is_that_accounts(make_plant):
    folder = make_plant("name,devil\n").folder
    if os.geteuid() == 0:  # anybody else can only check that the files are their own
        os.chown(folder, 12345, 54321)
    path = save_dataset(STORED, "golden", folder)
    assert {made.stat().st_uid for made in (path, path.parent, path.parent.parent)} == {folder.stat().st_uid}
