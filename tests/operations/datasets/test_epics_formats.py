"""The files of BURT and autosave, up to the values' texts. tests/system/test_importing.py has them in a plant."""

from datetime import datetime

import pytest

from dante.errors import DanteError
from dante.operations.datasets.epics_formats import is_epics_file, parse_epics_file

BURT_HEADER = """--- Start BURT header
Time:     Fri Feb  7 16:08:31 2025
Login ID: anna (Anna Rossi)
Comments: Good lifetime\\n100% injection
Type:     Absolute
Directory /home/anna
--- End BURT header
"""
AUTOSAVE_HEADER = "# autosave R5.3\tAutomatically generated - DO NOT MODIFY - 250207-160831\n"
SAVED_AT = datetime(2025, 2, 7, 16, 8, 31).astimezone()


def items_of(saved):
    return {pv.name: pv.items for pv in saved.pvs}


def test_a_snap_file_gives_its_header_and_its_values():
    rows = 'A 1 1.5e+00 % a comment\n%B 1 2\nRO C 1 3\nWO D 1 "two words"\nE 1 \\0\nF 4 5 % " " \\0\n'
    saved = parse_epics_file(BURT_HEADER + rows, "a.snap")
    assert (saved.author, saved.time, saved.comment) == ("anna", SAVED_AT, "Good lifetime\n100% injection")
    assert items_of(saved) == {"A": ["1.5e+00"], "D": ["two words"], "E": [""], "F": ["5", "%", " ", ""]}
    assert saved.read_only == ["C"]


def test_a_snap_file_that_may_be_cut_in_its_last_value_is_not_trusted_there():
    assert "may have been cut" in parse_epics_file("A 1 1.25e+0", "a.snap").pvs[0].fault
    assert not parse_epics_file("A 1 1.25e+02", "a.snap").pvs[0].fault


def test_a_sav_file_gives_its_values_and_the_pvs_that_were_not_connected():
    rows = (
        "! 1 channel(s) not connected - or not all gets were successful\n"
        'A.VAL 1.5\nA.DESC  two words\nA.EGU \n#B Search Issued\n# a comment\nC @array@ { "1"\n "a\\"}" }\n<END>\n'
    )
    saved = parse_epics_file(AUTOSAVE_HEADER + rows, "a.sav")
    assert items_of(saved) == {"A.VAL": ["1.5"], "A.DESC": [" two words"], "A.EGU": [""], "B": None, "C": ["1", 'a"}']}
    assert (saved.time, len(saved.warnings)) == (SAVED_AT, 1)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.sav", AUTOSAVE_HEADER + "A 1\nB 2", r"a.sav is incomplete.*\.savB"),
        ("a.sav", "", "a.sav is incomplete"),
        ("a.sav", 'A @array@ { "1" 2 }\n<END>', "a.sav, line 1: this array"),
        ("a.sav", "A 1\n<END>\nA 2\n<END>", "a.sav, line 2: the file goes on"),
        ("a.snap", BURT_HEADER.replace("Absolute", "Relative") + "A 1 1\n", "line 5: the type is 'Relative'"),
        ("a.snap", BURT_HEADER[:60], "cut short"),
        ("a.snap", BURT_HEADER + "A 1.5\n", "a.snap, line 8: a row has a PV"),
    ],
)
def test_an_incomplete_or_faulty_file_is_refused(name, text, message):
    with pytest.raises(DanteError, match=message):
        parse_epics_file(text, name)


def test_autosaves_copies_are_known_by_their_names():
    assert all(map(is_epics_file, ["a.SNAP", "a.sav", "a.savB", "a.sav2", "a.sav.bu", "a.sav_250207-160831"]))
    assert not any(map(is_epics_file, ["a.saved", "snap", "a.sav.csv"]))
