"""Names of any allowed form in messages, selections, alarms and file names."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dante import CommandError
from dante.errors import Location
from dante.mailbox import messages
from dante.mailbox.messages import ERRO, Notice
from dante.mailbox.names import ELEMENT_NAME, file_stem
from dante.mailbox.selector import Selector
from dante.mailbox.watch_options import alarm_matches, element_of_alarm

NAMES = st.from_regex(ELEMENT_NAME, fullmatch=True)


@given(NAMES, st.sampled_from([[], ["1.5"], ["°", "two words"]]))
def test_any_name_passes_in_a_command_and_in_its_end(name, words):
    text = messages.command_text(100, "ON", name, words)
    service, element, parameters = messages.parse_command(text, 100, Location.DEVIL_DECODE)
    assert (service, element, messages.split_parameters(parameters)) == ("ON", name, words)
    assert messages.element_of(text.decode()) == messages.valid_element_of(text) == name
    assert messages.done_report(300, text).decode() == f"DONE 300 100 ON   {name}"


@given(NAMES, st.sampled_from(["", "QUATM001 is\nhot", "°" * 5000]))
def test_an_errors_element_follows_its_line_and_leaves_that_unchanged(name, detail):
    plain = Notice(ERRO, 300, "deviceError", "DEVILcontrol", detail)
    relayed, _ = messages.parse_report(messages.report_text(plain._replace(element=name), 0), 300)
    text, plain_text = messages.notice_text(relayed, 0), messages.notice_text(plain, 0)
    assert messages.line_of_notice(text) == plain_text
    assert (messages.parse_notice(text).element, messages.parse_notice(plain_text).element) == (name, None)


@pytest.mark.parametrize("rest", [b"", b"qf1", b"QF1\nQF2", b"QF1 ", b"\xff", b"Q" * 49])
def test_nothing_but_a_name_may_follow_the_line(rest):
    with pytest.raises(CommandError, match="badMessage"):
        messages.parse_notice(messages.notice_text(Notice(ERRO, 300, "a", "b", "c"), 0) + b"\n" + rest)


@given(NAMES)
def test_any_name_is_found_in_its_alarms_and_is_no_path(name):
    assert {element_of_alarm(f"{name}{rest}") for rest in (":lost", ".current:limit", ".current")} == {name}
    assert not set(file_stem(name)) & set("/:.")
    assert file_stem(name).replace("%2F", "/").replace("%3A", ":") == name


@pytest.mark.parametrize(
    ("selection", "expected"),
    [
        ("QF1..QF10", "QF1 QF2 QF9 QF10"),
        ("QF100..QF9", "QF100 QF10 QF9"),
        ("QF2..QF2", "QF2"),
        ("MAGNET10..MAGNET20", "MAGNET10 MAGNET20"),
        ("QUAL0999..QUAL1A01", "QUAL0999 QUAL1001 QUAL1A01"),
    ],
)
def test_a_range_compares_numbers_by_their_value_but_not_in_names_of_fixed_width(selection, expected):
    names = [
        "QF100",
        "QF10",
        "QF9",
        "QF2",
        "QF1",
        "MAGNET2",
        "MAGNET10",
        "MAGNET100",
        "MAGNET20",
        "QUAL1A01",
        "QUAL1001",
        "QUAL0999",
    ]
    selector = Selector(names, {})
    assert selector.matching(selection) == expected.split()
    assert {name for name in names if selector.covers(selection, name)} == set(expected.split())


def test_a_range_of_other_names_compares_by_value_also_if_they_have_8_characters():
    selector = Selector(["SR10-PS1", "SR2-PS10", "SR9-PS10", "SR9-PS11"], {})
    assert selector.matching("SR9-PS10..SR10-PS1") == ["SR9-PS10", "SR9-PS11", "SR10-PS1"]
    assert not selector.covers("SR9-PS10..SR10-PS1", "SR2-PS10")


@pytest.mark.parametrize(
    ("choice", "expected"),
    [
        ("a", "A:lost A.x:limit"),
        ("A:1", "A:1:lost A:1.x:limit"),
        ("A:1:LOST", "A:1:lost"),
        ("A:lost", "A:lost"),
        ("A:LOST", "A:LOST:lost A:LOST.x:limit"),
        ("a:1.x", "A:1.x:limit"),
        ("A..A:1:lost", "A:lost A:1:lost"),
        ("pair.x:limit", "A.x:limit A:1.x:limit"),
        ("*:lost", "A:lost A:1:lost A:LOST:lost DEVIL300:lost"),
        ("devil300:LOST", "DEVIL300:lost"),
    ],
)
def test_a_colon_in_a_choice_of_alarms_belongs_to_a_name_if_it_can(choice, expected):
    names = ["A", "A:1", "A:LOST"]
    alarms = [*(name + rest for name in names for rest in (":lost", ".x:limit")), "DEVIL300:lost"]
    patterns = Selector(names, {"pair": ["A", "A:1"]}).alarm_patterns(choice)
    assert [alarm for alarm in alarms if any(alarm_matches(alarm, glob) for glob in patterns)] == expected.split()
