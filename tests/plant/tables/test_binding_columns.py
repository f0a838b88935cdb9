"""The columns that bind an element to channels, as `dante check` judges them."""

import pytest

from dante.plant.bindings import channels_of, is_bound
from dante.supervisor.config.warnings import files

OWN_CLASS = """
from dante import Element, Reading, Static

class Own(Element, code="OWN", blocking=True):
    level = Reading(float)
    writable = Static(bool, default=True)
    port_number = Static(int)

    def control(self):
        self.level = 1.0
"""


def table(*rows):
    """An element list from rows that are given as `column=cell` words."""
    cells = [
        {"name": f"E{at}", "devil": "300"} | dict(word.split("=", 1) for word in row.split())
        for at, row in enumerate(rows)
    ]
    headings = list(dict.fromkeys(heading for row in cells for heading in row))
    return "\n".join(",".join(row) for row in [headings, *([row.get(key, "") for key in headings] for row in cells)])


def test_a_channel_is_appended_to_the_address_with_its_letter_case(check):
    checked = check(
        table(
            "class=MG1 address=CA://Ring:ps current.channel=:i setpoint.channel=-RB setpoint.write_channel=-SP",
            "class=CHN address=pva://hall:temp value.high=30",
            "class=CHN address=ca://V: open.channel=Sts open.type=bool open.fault=off flow.channel=F flow.unit=l/s",
            "class=VUG address=ca:// pressure.channel=g1 stop.channel=halt",
        )
    )
    assert (checked.errors, checked.warnings) == ("", [])
    assert [channels_of(element) for element in checked.elements.values()] == [
        {"current": "ca://Ring:ps:i", "setpoint": "ca://Ring:ps-RB"},
        {"value": "pva://hall:temp"},
        {"open": "ca://V:Sts", "flow": "ca://V:F"},
        {"pressure": "ca://g1"},
    ]
    tango = {"address": "tango://h:1/a/b/c#dbase=no", "x.channel": "/X"}
    assert channels_of(tango) == {"x": "tango://h:1/a/b/c/X#dbase=no"}


@pytest.mark.parametrize(
    ("row", "error"),
    [
        ("class=MG1 address=sim current.channel=:I", "has a current.channel, so its address starts with ca://"),
        ("class=MG1 address=epics://P current.channel=:I", "its address starts with ca://"),
        ("class=CHN", "has the class CHN, so its address starts with ca://"),
        ("class=MG1 address=ca://P", "but no channel. Fill in a column such as current.channel"),
        ("class=MG1 address=sim writable=off", "writable, which is only for an element that is bound"),
        ("class=MG1 address=ca://P curent.channel=:I", "has no reading curent. Did you mean current?"),
        ("class=MG1 address=ca://P stop.channel=:S", "binds no reading"),
        ("class=MG1 address=ca://P current.channel=:I voltage.high=5", "has no voltage.channel"),
        ("class=MG1 address=ca://P current.channel=:I setpoint.write_channel=:S", "has no setpoint.channel"),
        ("class=MG1 address=ca://P current.channel=:I stop.value=2", "has no stop.channel"),
        ("class=MG1 address=ca://P current.channel=:I current.type=int", "declares that itself"),
        ("class=MG1 address=ca://P current.channel=:I unipolar=on", "Empty unipolar"),
        ("class=MG1 address=ca://P setpoint.channel=:I setpoint.max=3", "The limit of SETT is the column max"),
        ("class=MG1 address=ca://P state.channel=:S state.words=aus|on", "'aus' is not one of on, standby"),
        ("class=MG1 address=ca://P current.channel=:I writable=maybe", "writable 'maybe' is not on or off"),
        ("class=MG1 address=sim current.severity=off", "only for a reading that is bound"),
        ("class=CHN address=ca://", "names no channel"),
        ("class=CHN address=ca://$(P)X", "still has a macro"),
        ("class=MG1 address=ca://P current.channel=ca://P:I", "appended to the address, which gives 'ca://Pca://P:I'"),
        ("class=MG1 address=ca://P current.pv=:I", "use the heading current.channel"),
        ("class=CHN address=ca://X type=double", "'double' is not float, int"),
        ("class=CHN address=ca://X type=str max=3", "no number that SETT sets"),
        ("class=CHN address=ca://X value.words=a|b", "only for a reading of the type enum"),
        ("class=CHN address=ca://X time.channel=:T", "cannot be called time"),
        ("class=CHN address=ca://X a.channel=:A type=int", "has a type, but no reading value"),
        ("class=CHN address=ca://X a.channel=:A a.service=STOP", "one of DANTE's own services"),
        ("class=CHN address=ca://X a.channel=:A a.service=SETT value.channel=:V", "SETT for two readings"),
    ],
)
def test_a_wrong_binding_is_an_error_that_says_what_to_change(check, row, error):
    assert error in check(table(row)).errors


def test_two_writers_of_one_channel_and_a_writer_of_nothing_are_warned_of(check):
    rows = ["class=CHN address=ca://P:SET writable=on", "class=CHN address=ca://P:SET"]
    rows += ["class=RFS address=pva://P setpoint.channel=:RB setpoint.write_channel=:SET.VAL writable=on"]
    warnings = check(table(*rows, "class=VUG address=ca://G pressure.channel=:P writable=on")).warnings
    assert len(warnings) == 2
    assert "E2 and E0 (line 2) both write pva://P:SET.VAL" in warnings[0]
    assert "E3 is writable, but has nothing to write" in warnings[1]


def test_a_channel_that_repeats_its_address_is_warned_of(check):
    (warning,) = check(table("class=MG1 address=ca://QF-01 current.channel=QF-01:I")).warnings
    assert "has the channel ca://QF-01QF-01:I, because a channel is appended" in warning


def test_a_missing_library_is_warned_of(check, monkeypatch):
    monkeypatch.setattr(files, "missing_library", lambda scheme: f"{scheme}:// needs something")
    assert check(table("class=CHN address=ca://X")).warnings == ["Warning: E0 cannot be reached: ca:// needs something"]


def test_a_site_s_class_keeps_its_own_foreign_address_and_writable_unless_it_is_bound(check):
    rows = table("class=OWN address=tango://a/b/c port_number=1", "class=OWN address=ca://X level.channel=:L")
    checked = check(rows, files={"classes/own.py": OWN_CLASS})
    assert checked.errors == ""
    assert [(is_bound(element), element["writable"]) for element in checked.elements.values()] == [
        (False, True),
        (True, False),
    ]
