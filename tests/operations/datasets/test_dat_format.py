"""DAΦNE's .dat files."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dante import DanteError
from dante.operations import Dataset, load_dataset, save_dataset
from tests.operations.datasets.samples import STORED, load

LEGACY = "QUATM001\t12.500\t-\t2\nQUATM002\t3.000\t+\t1\nCHHTM001\t-0.000\t*\t2\n"
LEGACY += "CHHTM002\t-1.2345\t0\t2\nDHPTM001\t5.000\tR\t2"


@pytest.mark.parametrize("data", [LEGACY.encode(), (LEGACY + "\n\n").replace("\n", "\r\n").encode("utf-16")])
def test_a_dat_file_is_read_and_a_polarity_r_is_named_and_never_guessed_at(tmp_path, data):
    dataset = load(tmp_path, data, "old.dat")
    found = [(values["setpoint"], values["state"]) for values in dataset.settings.values()]
    assert repr(found) == repr([(-12.5, "on"), (3.0, "standby"), (0.0, "on"), (-1.2345, "on")])
    assert dataset.unreadable == {"DHPTM001": "line 5: what the polarity R means is not known"}


def test_a_dat_file_is_written_with_no_digit_lost_or_not_at_all(tmp_path):
    dataset = load(tmp_path, LEGACY.rpartition("\n")[0], "old.dat")
    written = save_dataset(dataset, tmp_path / "new.dat").read_text()
    assert written == "QUATM001\t12.500\t-\t2\nQUATM002\t3.000\t+\t1\nCHHTM001\t-0.000\t*\t2\nCHHTM002\t-1.2345\t0\t2\n"
    with pytest.raises(DanteError, match="not CHHTM001 KCKTM001"):
        save_dataset(STORED, tmp_path / "unfit.dat")
    assert not (tmp_path / "unfit.dat").exists()


@pytest.mark.parametrize("row", ["QUATM001\t-1.000\t-\t2", "QUATM001\t1.000\t+\t3"])
def test_a_dat_row_that_could_mean_two_things_is_not_understood(tmp_path, row):
    assert list(load(tmp_path, row, "old.dat").unreadable) == ["QUATM001"]


@pytest.mark.parametrize("title", ["Monday evening optics", "20260127 510 MeV", "Name\tCurrent\tPol\tState"])
def test_a_dat_file_may_have_a_title(tmp_path, title):
    dataset = load(tmp_path, f"{title}\nQUATM001\t5.000\t+\t2\n", "old.dat")
    assert (dataset.comment.split(), list(dataset.settings)) == (title.split(), ["QUATM001"])
    assert save_dataset(dataset, tmp_path / "new.dat").read_text().split()[:2] == title.split()[:2]


def test_an_unchanged_dat_file_comes_back_byte_for_byte(tmp_path):
    original = b"Optics\tv2\r\n\r\n1 QUATM001   1.5 + 2\r\n# QUATM002 is away\r\n"
    (tmp_path / "old.dat").write_bytes(original)
    dataset = load_dataset(tmp_path / "old.dat")
    assert save_dataset(dataset, tmp_path / "same.dat").read_bytes() == original
    dataset.settings["QUATM001"]["setpoint"] = 2.0
    assert save_dataset(dataset, tmp_path / "changed.dat").read_text() == "Optics v2\nQUATM001\t2.000\t+\t2\n"


@pytest.mark.parametrize(
    "row",
    [
        "QUATM.01\t5.000\t+\t2",
        "QUATM002\t5.000",
        "QUATM002\tfive\t+\t2",
        "QUATM002",
        "QUATM.01\t5.000\t+",
        "QUATM.01\t-5.\t*\t2.0",
    ],
)
def test_a_faulty_first_row_is_never_taken_for_a_title(tmp_path, row):
    with pytest.raises(DanteError, match="line 1"):
        load(tmp_path, f"{row}\nQUATM001\t5.000\t+\t2\n", "old.dat")


@pytest.mark.parametrize("row", ["QUATM001   5.000 -  2", "17 QUATM001 5.000 - 2"])
def test_a_dat_file_may_have_spaces_for_tabs(tmp_path, row):
    assert load(tmp_path, row, "old.dat").settings == {"QUATM001": {"setpoint": -5, "state": "on"}}


def test_a_dat_file_comes_back_as_it_was_with_the_rows_that_are_not_understood(tmp_path):
    text = "DHPTM001\t5.000\tR\t2\nQUATM001\t0.000\t-\t1\nUFSTM001\t55.000\t0\t2\n"
    dataset = load(tmp_path, text, "old.dat")
    assert save_dataset(dataset, tmp_path / "same.dat").read_text() == text
    dataset.settings["UFSTM001"]["setpoint"] = 1.5
    assert save_dataset(dataset, tmp_path / "changed.dat").read_text() == text.replace("55.000", "1.500")


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_a_dat_file_holds_a_current_to_the_last_bit(tmp_path, current):
    dataset = Dataset({"QUATM001": {"setpoint": current, "state": "on"}})
    assert load_dataset(save_dataset(dataset, tmp_path / "any.dat", replace=True)).settings == dataset.settings
