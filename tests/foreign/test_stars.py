"""What is particular to STARS. The test plays the server, with the lines that KEK's server and drivers send."""

import contextlib
import socket

import numpy as np
import pytest

from dante.foreign.source import ChannelInfo
from dante.foreign.stars.replies import failure_in, parse_value, result_of
from tests.foreign.clients import Recorder, kind_of, opened
from tests.harness import WAIT_TIMEOUT, wait_for
from tests.outsiders import KEYWORDS, LineConnection


class Hub(contextlib.ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.folder, self.line, self.received = folder, None, []
        self.listener = self.enter_context(socket.create_server(("127.0.0.1", 0)))
        self.listener.settimeout(WAIT_TIMEOUT)
        self.answers = {"GetValue": "100", "IsBusy": "0", "hello": "nice to meet you."}

    def give_key(self, login):
        (self.folder / "stars/logins").mkdir(parents=True, exist_ok=True)
        (self.folder / f"stars/logins/{login}.key").write_text("\n".join(KEYWORDS))

    def follow(self, name, source=None):
        source = source or self.enter_context(opened("stars", folder=self.folder, timeout=3))
        return Recorder(source, f"127.0.0.1:{self.listener.getsockname()[1]}/{name}")

    def accept(self, verdict="System>{} Ok:"):
        self.line = self.enter_context(contextlib.closing(LineConnection(self.listener.accept()[0])))
        login, keyword = self.line.ask("10000").split()
        assert keyword == "bravo"
        self.line.send(verdict.format(login))
        return login

    def serve(self, until):
        """Answer commands, up to the one that starts with `until`."""
        while True:
            route, _, body = self.line.read().partition(" ")
            sender, _, to = route.partition(">")
            self.received.append(f"{to} {body}")
            self.line.send(f"{to}>{sender} @{body} {self.answers.get(body, 'Ok:')}")
            if body.startswith(until):
                return


@pytest.fixture
def hub(tmp_path):
    with Hub(tmp_path) as hub:
        yield hub


@pytest.fixture
def motor(hub):
    hub.give_key("one")
    motor = hub.follow("pm16c.th")
    hub.accept()
    hub.serve(until="GetValue")
    assert sorted(hub.received) == ["System flgon pm16c", "System flgon pm16c.th", "pm16c.th GetValue"]
    return motor.live()


def test_events_count_only_from_the_name_that_is_followed(hub, motor):
    hub.line.send("pm16c.other>one _ChangedValue 5")
    hub.line.send("pm16c.th>one _ChangedValue 7")
    motor.shows(7)
    assert motor.events == ["info", "value", "value"]


def test_a_node_that_leaves_is_lost_until_it_is_back(hub, motor):
    hub.line.send("pm16c>one _Disconnected")
    assert motor.lost()[1] == "pm16c is down"
    hub.answers["GetValue"] = "200"
    hub.line.send("pm16c>one _Connected")
    while not (motor.value and motor.value.value == 200):
        hub.serve(until="GetValue")


def test_a_move_is_done_when_the_motor_is_no_longer_busy(hub, motor):
    hub.answers["IsBusy"] = "1"
    result, _ = motor.start_write(5.0)
    hub.serve(until="IsBusy")
    hub.serve(until="IsBusy")
    assert "pm16c.th SetValue 5" in hub.received
    assert result.empty()
    hub.line.send("pm16c.th>one _ChangedIsBusy 0")
    assert result.get(timeout=WAIT_TIMEOUT) is None


def test_a_nodes_refusal_is_passed_on_and_no_text_can_add_a_command(hub, motor):
    hub.answers["SetValue 1.5"] = "Er: Busy."
    result, _ = motor.start_write(1.5)
    hub.serve(until="SetValue")
    assert str(result.get(timeout=WAIT_TIMEOUT)).endswith("pm16c.th: Busy.")
    assert kind_of(motor.write("1\npm16c.th Stop")) == ("RefusedError", "badParameter")


def test_stop_is_a_channel(hub, motor):
    stop = hub.follow("pm16c.th/Stop", motor.source)
    hub.serve(until="hello")
    result, _ = stop.live().start_write(1)
    hub.serve(until="Stop")
    assert result.get(timeout=WAIT_TIMEOUT) is None


def test_each_process_takes_a_login_of_its_own(hub, motor):
    second = hub.follow("pm16c.th")
    assert "Copy one more of its key files into stars/logins/" in second.lost()[1]
    hub.give_key("taken")
    assert hub.accept("System> Er: {} already exists.") == "taken"
    wait_for(lambda: "taken already exists. The key is stars/logins/taken.key" in second.loss[1])


@pytest.mark.parametrize(
    ("text", "last", "kind", "value"),
    [
        ("+12", None, ("int", 0), 12),
        ("1E-3", None, ("float", 0), 0.001),
        ("12", ChannelInfo("float"), ("float", 0), 12.0),
        ("1 2.5", None, ("float", 2), [1, 2.5]),
        ("1", ChannelInfo("int", 3), ("int", 3), [1]),
        ("1_0", None, ("str", 0), "1_0"),
        ("5 \xc2\xb5A", None, ("str", 0), "5 µA"),
        ("", None, ("str", 0), ""),
    ],
)
def test_a_values_type_is_taken_from_its_text(text, last, kind, value):
    info, parsed = parse_value(text, last)
    assert info[:2] == kind
    assert np.array_equal(parsed, value)


@pytest.mark.parametrize(
    ("reply", "failure"),
    [("@SetValue 3 Ok:", ""), ("@SetValue Ok: 3", ""), ("@SetValue 3", ""), ("@SetValue 3 Ng: Limit.", "Limit")],
)
def test_the_drivers_ways_to_reply_are_understood(reply, failure):
    assert failure_in(result_of("SetValue 3", reply)) == failure
