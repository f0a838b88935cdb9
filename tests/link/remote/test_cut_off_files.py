"""What a crate keeps for the time when it is cut off: the users, and the STOPs that the centre has yet to log."""

import json
import time

import pytest

from dante import AccessError
from dante.link.known_users import KnownUsers, UsersForCrates
from dante.link.plan import LinkPlan
from dante.link.remote.direct_stops import DirectStops
from dante.link.remote.stop_journal import StopJournal
from dante.mailbox.central import Directory, WindowPlace
from dante.mailbox.layouts import MIB
from dante.mailbox.mapfile import MapFile
from dante.mailbox.messages import COMMAND, DIRECT, Frame, parse_direct_stop, read_frame
from dante.plant.users import User, editing_users, hash_code


def write(folder, name, text):
    (folder / "data").mkdir(exist_ok=True)
    (folder / "data" / name).write_text(text)


def oldest(journal):
    return parse_direct_stop(read_frame(journal.oldest()).text)


def test_a_journal_of_format_1_is_read(tmp_path):
    row = {"serial": 7, "time_ns": 1, "user": "anna", "text": "198 STOP QUATM001", "outcome": "", "duration_ns": 5}
    write(tmp_path, "unlogged-stops.json", json.dumps({"format": 1, "stops": [row | {"lost_before": 0}]}))
    assert oldest(StopJournal(tmp_path, "crate")) == ("crate", "anna", "198 STOP QUATM001", "", 5, 0)


def test_a_journal_that_cannot_be_written_goes_on_in_memory_and_counts_what_it_drops(tmp_path):
    (tmp_path / "data").write_text("not a folder")
    journal = StopJournal(tmp_path, "crate")
    for count in range(5003):
        journal.end(journal.begin(f"user{count}", "198 STOP QUATM001"), "")
    journal.save()
    assert (oldest(journal).user, oldest(journal).lost_before) == ("user3", 3)


def test_a_user_who_is_removed_at_the_centre_is_refused_after_the_crates_restart(tmp_path):
    told, hashed = UsersForCrates(tmp_path), hash_code("correct-horse")
    for names in (["anna", "bert"], ["anna"]):
        with editing_users(tmp_path) as users:
            users.clear()
            users |= {name: User(name, "operator", ("QUA*",), hashed) for name in names}
        assert told.has_changed()
        KnownUsers(tmp_path).learn(told.body)
    assert KnownUsers(tmp_path).identify("anna", "correct-horse") == ("anna", "operator", ("QUA*",))
    with pytest.raises(AccessError):
        KnownUsers(tmp_path).identify("bert", "correct-horse")


class ObedientDevil:
    def stop(self, stop, on_end):
        on_end(None)


@pytest.mark.parametrize(
    ("stored", "code"),
    [('{"format": 1, "users": {}}', None), ('{"format": 1, "us', "accessDenied"), (None, "accessDenied")],
)
def test_users_that_are_not_known_never_mean_no_users(tmp_path, stored, code):
    if stored:
        write(tmp_path, "known-users.json", stored)
    central = MapFile.create(tmp_path / "map", "test", 3.0, 4 * MIB, 1).central
    central.publish_directory(Directory({301: WindowPlace(301, 4 * MIB, MIB, 1)}, {"QUATM001": 301}))
    plan = LinkPlan(str(tmp_path), "test", "crate", [], 3.0, {"crate": [301]}, {"crate": [198]}, {}, {}, {})
    errors = []
    stops = DirectStops(plan, central, {301: ObedientDevil()})
    stops.send(Frame(COMMAND, DIRECT, 198, 1, 7, 0, time.monotonic_ns(), b"198 STOP QUATM001"), errors.append)
    assert [error and error.code for error in errors] == [code]
