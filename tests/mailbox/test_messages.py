import enum
import struct

import numpy
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dante import CommandError
from dante.errors import Location
from dante.mailbox import messages
from dante.mailbox.messages import ERRO, MAX_TEXT, WARN, Notice

HERE = Location.CARON_READ_CONSOLE
ANY_TEXT = st.text(st.characters(), max_size=30)


def test_the_texts_are_those_of_the_design():
    notice = Notice(ERRO, 300, "serviceNotFound", "DEVILdecodeCmd", "no JUMP")
    assert messages.command_text(100, "sett", "quatm001", [12.5]) == b"100 SETT QUATM001 12.5"
    assert messages.command_text(100, "ON", "QUATM001", []) == b"100 ON   QUATM001"
    assert messages.report_text(notice, 0) == b"ERRO 300 000 serviceNotFound  DEVILdecodeCmd   no JUMP"
    stamped = messages.notice_text(notice, 780_928_496_789_000_000).decode()
    assert stamped == "940930-123456.789 • ERRO 300 serviceNotFound  DEVILdecodeCmd   no JUMP"


def test_a_frame_has_its_fields_in_the_order_of_the_format_and_a_short_one_is_filled_up():
    message = messages.pack_frame(1, flags=2, console=3, incarnation=4, ticket=5, term=6, time_ns=7, text=b"text")
    assert message == struct.pack("=BBH4x4Q", 1, 2, 3, 4, 5, 6, 7) + b"text"
    frame = messages.read_frame(message)
    assert (frame.console, frame.ticket, frame.term, frame.text, frame.pack()) == (3, 5, 6, b"text", message)
    assert messages.read_frame(b"\x05").pack() == messages.pack_frame(5)


def test_the_fields_of_a_command_are_found_in_its_text():
    text = b"100 STOP QUATM001 now"
    fields = messages.sender_of(text), messages.service_of(text), messages.element_of(text.decode())
    assert fields == (b"100", b"STOP", "QUATM001")
    assert messages.describe_command(text) == "STOP QUATM001 now"
    assert (messages.is_stop(text), messages.is_stop(b"100 SETT STOP0001")) == (True, False)
    assert messages.done_report(300, text) == b"DONE 300 100 STOP QUATM001"
    assert messages.done_reply(300, text, 0).decode() == "700101-000000.000 • DONE 300 STOP QUATM001"


@given(
    st.lists(ANY_TEXT.filter(lambda text: not any("\ud800" <= character <= "\udbff" for character in text)), max_size=5)
)
def test_any_text_passes_as_one_parameter_unchanged_and_on_one_line(words):
    text = messages.command_text(101, "NOTE", "WGLE*001", words)
    service, element, parameters = messages.parse_command(text, 101, HERE)
    assert (service, element, messages.split_parameters(parameters)) == ("NOTE", "WGLE*001", words)
    assert len(text.decode().splitlines()) == 1


@given(st.floats(allow_nan=False))
def test_a_number_loses_no_digit(number):
    for value in (number, numpy.float64(number)):
        assert float(messages.format_parameter(value)) == number


def test_an_enumeration_is_sent_as_its_word():
    assert messages.format_parameter(enum.Enum("Mode", {"FAST": "fast"}).FAST) == "fast"
    assert messages.format_parameter(enum.IntEnum("Gain", ["LOW"]).LOW) == "LOW"


@given(st.sampled_from([ERRO, WARN]), ANY_TEXT, st.sampled_from([1, 500]))
def test_any_detail_reaches_the_console_as_one_printable_line_within_the_limit(kind, detail, times):
    sent = Notice(kind, 399, "ALIVEUpdateBerr", "CARONreadDEVILMB", detail * times)
    relayed, to = messages.parse_report(messages.report_text(sent, 199), 399)
    text = messages.notice_text(relayed, 0)
    received = messages.parse_notice(text)
    assert (received[:4], to) == (sent[:4], 199)
    assert messages.printable(sent.detail).startswith(received.detail)
    assert times > 1 or received.detail == messages.printable(detail)
    assert len(text) <= MAX_TEXT


@given(st.binary(max_size=80) | st.binary(max_size=20).map(b"100 SETT QUATM001".__add__))
def test_arbitrary_bytes_are_a_command_or_a_bad_message(text):
    try:
        service, element, parameters = messages.parse_command(text, 100, HERE)
        rebuilt = f"100 {service:4} {element} {parameters}"
    except CommandError as error:
        rebuilt = error.code
    assert rebuilt == "badMessage" or rebuilt.encode() in (text, text + b" ")


@pytest.mark.parametrize(
    "text",
    [
        b"",
        b"100 SETT",
        b"101 SETT QUATM001",
        b"100 SETT " + b"Q" * 49,
        b"100 SETT  QUATM001",
        b"100 SETT QUATM001 1\n2",
        b"100 SETT QUATM001 \xff",
    ],
)
def test_a_malformed_command_is_a_bad_message(text):
    with pytest.raises(CommandError, match="badMessage"):
        messages.parse_command(text, 100, HERE)


@pytest.mark.parametrize("text", ['"open', 'a"b', '"a"b', r'"\q"'])
def test_bad_quoting_is_refused(text):
    with pytest.raises(ValueError, match=r"quotation|escape"):
        messages.split_parameters(text)
