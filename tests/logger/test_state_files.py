"""The Logger's file of alarms, when it is damaged."""

import pytest

from dante.logger.state_files import AlarmFile
from tests.store.plain_plant import make_folder


@pytest.fixture
def folder(tmp_path):
    return make_folder(tmp_path)


@pytest.mark.parametrize(
    "text", ["", "[]", '{"version": 2, "alarms": {}}', '{"version": 1, "alarms": {"A": {"active": 9}}}']
)
def test_an_unreadable_file_of_alarms_is_told_and_set_aside(folder, text):
    (folder / "data/alarms.json").write_text(text)
    alarms = AlarmFile(folder)
    assert alarms.load().states() == []
    assert "Acknowledgements and shelves are lost" in alarms.problem
    assert (folder / "data/alarms.json.unreadable").read_text() == text


def test_a_cut_file_of_alarms_costs_its_last_alarm(folder):
    alarms = ", ".join(f'"A{number}:lost": {{"active": 2, "user": "anna", "message": "x"}}' for number in range(3))
    (folder / "data/alarms.json").write_text(f'{{"version": 1, "alarms": {{{alarms}}}}}'[:-10])
    file = AlarmFile(folder)
    assert [(alarm.name, alarm.user) for alarm in file.load().states()] == [("A0:lost", "anna"), ("A1:lost", "anna")]
    assert "except those of the 2 alarms" in file.problem
