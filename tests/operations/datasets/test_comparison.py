"""Comparing two datasets."""

import pytest

from dante.operations import Dataset, Difference, compare
from tests.operations.datasets.samples import STORED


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
