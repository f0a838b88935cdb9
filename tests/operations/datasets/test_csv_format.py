"""DANTE's own file format for datasets."""

import csv

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dante import DanteError
from dante.operations import Dataset, load_dataset, save_dataset
from tests.operations.datasets.samples import FORMAT_1, FORMAT_2, STORED, load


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
        (FORMAT_1 + "QUATM.2,1,on,\nQUATM003,1.2.3,on,\n", r"(?s)line 9: 'QUATM.2' is no element.*line 10: '1.2.3'"),
        ("name,setpoint\n", "has no elements"),
    ],
)
def test_a_faulty_dataset_is_refused_with_its_lines(tmp_path, text, said):
    with pytest.raises(DanteError, match=said):
        load(tmp_path, text)


def test_a_dataset_that_is_cut_anywhere_is_never_read_as_less_than_it_was(tmp_path):
    whole = save_dataset(STORED, tmp_path / "whole.csv").read_bytes()
    for size in range(whole.index(b'"# end') + len('"# end of datase')):
        with pytest.raises(DanteError):
            load(tmp_path, whole[:size])


def test_a_dataset_of_format_1_that_is_cut_within_a_row_is_reported(tmp_path):
    cut = load(tmp_path, FORMAT_1.removesuffix("0.0,standby,single\n"))
    assert (list(cut.settings), cut.unreadable) == (
        ["QUATM001", "CHHTM001"],
        {"KCKTM001": "line 8: the file has been cut in this row"},
    )
    assert "may have been cut short" in load(tmp_path, FORMAT_1.removesuffix("le\n")).warnings[0]


def test_a_changed_digit_is_reported_and_a_spreadsheets_respelling_is_not(tmp_path):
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
