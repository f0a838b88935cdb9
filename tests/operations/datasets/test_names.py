"""Names that a spreadsheet or a title could be confused with, in both formats of dataset."""

import pytest

from dante import DanteError
from dante.operations.datasets.csv_format import csv_text, read_csv
from dante.operations.datasets.dat_format import read_dat
from dante.operations.datasets.dataset import Dataset


def test_a_name_that_a_spreadsheet_would_change_is_written_as_text(tmp_path):
    like_values, plain = ["007", "7", "1E5", "3/4", "12:30", "1-2", "MAR-1", "SEPT1", "TRUE"], ["QF-1", "DECAY", "NAME"]
    dataset = Dataset({name: {"setpoint": 1.5} for name in like_values + plain})
    (path := tmp_path / "saved.csv").write_text(csv_text(dataset))
    written = [line.partition(",")[0] for line in path.read_text().splitlines() if line.endswith(",1.5")]
    assert written == [f"'{name}'" for name in like_values] + plain
    again = read_csv(path)
    assert (again.settings, again.warnings) == (dataset.settings, [])


@pytest.mark.parametrize("first", ["QF1\tabc\t+\t2", "RING-PS\t\t+\t2", "QUAD:LI21:201\t1.5\t+"])
def test_a_faulty_first_row_of_a_dat_file_is_not_taken_for_a_title(tmp_path, first):
    (path := tmp_path / "saved.dat").write_text(f"{first}\nQF2\t1.000\t+\t2\n")
    with pytest.raises(DanteError, match="line 1"):
        read_dat(path, {})
