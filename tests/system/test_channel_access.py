"""The EPICS gateway over Channel Access, as libca (through pyepics), caproto and classic ophyd see it."""

import contextlib
import json
import math
import socket
import struct
import sys
import time
from pathlib import Path

import caproto
import pytest
from caproto import ChannelType

from dante.errors import PlantError
from dante.plant.running import ask_supervisor
from dante.plant.supervisor_requests import ReloadUsersRequest
from dante.plant.users import User, editing_users
from tests.ca_circuits import ME, Ports, RawClient, found
from tests.harness import WAIT_TIMEOUT, frozen, run, wait_for
from tests.outsiders import SCOPE, STAGE, Gate, epics_client, epics_environment, gateway_status, logged_user

DONE, FAILED = "Normal successful completion", "Channel write request failed"
LONG_WORD = "a word of more than twenty-five letters"
SELECTOR = f"""
from typing import Literal

from dante import Element, Reading, service

MODES = ("2", "1", {LONG_WORD!r})
FILTERS = tuple(f"filter{{number}}" for number in range(17))

class Selector(Element, code="SEL", period=0.05):
    mode = Reading(MODES)
    filter = Reading(FILTERS)
    note = Reading(str, length=200)
    count = Reading(int)
    image = Reading(float, length=20_000)

    def __init__(self):
        self.mode, self.filter, self.count, self.image = "2", "filter16", 2**40, range(20_000)

    @service("MODE", sets="mode")
    def choose(self, mode: Literal[MODES]):
        self.mode = mode

    @service("NOTE", sets="note")
    def annotate(self, note: str):
        self.note = note

    @service("FILL")
    def fill(self, level: float = 0.0):
        self.image = [level] * 20_000
"""
CLASSES = {"scope": SCOPE, "stage": STAGE, "selector": SELECTOR}
ELEMENTS = """
    name,class,devil,address,min,max,slew,gate,current.warn_high,current.high,current.delay
    QUATM001,,300,sim,-100,100,1e5,,50,80,0
    QUATM002,,300,sim,-100,100,1e5,,,,
    QUATM003,,301,sim,-100,{limit},1e5,,,,
    RING:PS,MG1,300,sim,-1,1,1e5,,,,
    RING:PS:STOP,MG1,300,sim,-0.1,0.1,1e5,,0.05,,0
    STGTM001,,300,,,,,{gate},,,
    OSCTM001,,300,,,,,,,,
    SELTM001,,300,,,,,,,,
"""


@pytest.fixture(scope="module")
def ports():
    with Ports() as ports:
        yield ports


@pytest.fixture(scope="module")
def gate(tmp_path_factory):
    return Gate(tmp_path_factory.mktemp("stage") / "gate")


@pytest.fixture(scope="module")
def plant(make_module_plant, ports, gate):
    more = f'protocols = ["pva", "ca"]\nwriters = ["{ME}@127.0.0.1", "anna"]\nput_waits = true\nrelease_after = 0.2'
    return make_module_plant(ELEMENTS.format(gate=gate.path, limit=100), CLASSES, ports.settings(more)).up()


@pytest.fixture(scope="module")
def client_errors(tmp_path_factory):
    return tmp_path_factory.mktemp("clients") / "errors"


@pytest.fixture(scope="module")
def ca(plant, ports, client_errors):
    """ca(EXPRESSION) is its value in the process of `tests/ca_clients.py`."""
    own = {"EPICS_CA_SERVER_PORT": str(ports.ca), "EPICS_CA_REPEATER_PORT": str(ports.beacon)}
    command = [sys.executable, "-P", str(Path(__file__).parents[1] / "ca_clients.py")]
    with client_errors.open("w") as errors:
        process = plant.spawn(command, env=epics_environment(ports.pva_search) | own, stderr=errors)

    def evaluate(expression):
        print(expression, file=process.stdin, flush=True)
        answer = json.loads(process.stdout.readline())
        assert "error" not in answer, answer["error"]
        return answer["value"]

    return evaluate


@pytest.fixture
def console(plant):
    with plant.connect() as console:
        yield console


def test_a_reading_has_its_unit_precision_limits_and_time(ca):
    current, setpoint = ca("described('T:QUATM001:current'), described('T:QUATM001:setpoint')")
    assert (current["units"], current["precision"], current["severity"]) == ("A", 3, 0)
    assert (current["lower_disp_limit"], current["upper_disp_limit"], current["upper_ctrl_limit"]) == (-100, 100, 0)
    assert (current["upper_warning_limit"], current["upper_alarm_limit"]) == (50, 80)
    assert math.isnan(current["lower_alarm_limit"])
    assert (setpoint["lower_ctrl_limit"], setpoint["upper_ctrl_limit"]) == (-100, 100)
    assert abs(ca("described('T:QUATM001:current', 'time')")["timestamp"] - time.time()) < 100


def test_a_pv_has_the_fields_that_clients_ask_a_record_for(ca):
    wanted = {"VAL": 0, "EGU": "A", "PREC": 3, "RTYP": "ai", "HOPR": 100, "LOPR": -100, "HIHI": 80, "HIGH": 50}
    wanted |= {"NAME": "T:QUATM001:current", "SEVR": 0, "STAT": "NO_ALARM", "DRVH": 0}
    assert ca(f"{{field: get('T:QUATM001:current.' + field) for field in {list(wanted)}}}") == wanted
    assert ca("get('T:QUATM001:time.DESC$', as_string=True)") == "When the device was last read, in seconds since 1970"
    assert ca("get('T:QUATM001:time.DESC')") == "When the device was last read, in secon"
    assert ca("read('T:QUATM001:setpoint', data_type=ChannelType.CLASS_NAME).metadata.value") == "ao"


def test_libca_gets_a_value_in_every_data_type(ca, console):
    run(console, "SETT", "QUATM002", 12.75)
    run(console, "RELE", "QUATM002")
    for number in range(21):  # libca converts the plain, status and time types by its own tables
        if not 7 <= number < 14:
            wanted = {0: "12.750", 2: 12.75, 6: 12.75}.get(number % 7, 12)
            assert ca(f"epics.ca.get(pv('T:QUATM002:setpoint').chid, ftype={number})") == wanted, number
    for number in range(29, 35):
        answer = ca(f"epics.ca.get_with_metadata(pv('T:QUATM002:setpoint').chid, ftype={number})")
        assert (answer["value"] // 1, answer.get("upper_ctrl_limit", 100)) == (12, 100), number
    for number in (*range(8, 14), *range(22, 28)):
        assert ca(f"read('T:QUATM002:setpoint', data_type={number}).data[0] // 1") == 12, number
    assert ca("read('T:QUATM002:setpoint', notify=False).data") == [12.75]
    assert ca("read('T:QUATM002:class', data_type=ChannelType.DOUBLE).status.name") == "ECA_GETFAIL"


def test_an_enumeration_is_put_by_index_or_by_word_and_one_with_too_many_words_is_text(ca, console):
    assert ca("described('T:SELTM001:mode')")["enum_strs"] == ["2", "1", LONG_WORD[:25]]
    for put, word in (("[1]", "1"), (repr(LONG_WORD[:25]), LONG_WORD), ("'2'", "2"), ("[2]", LONG_WORD)):
        kind = "ENUM" if put.startswith("[") else "STRING"
        assert ca(f"write('T:SELTM001:mode', {put}, data_type=ChannelType.{kind})") == "ECA_NORMAL"
        assert console.get("SELTM001.mode") == word
    assert ca("write('T:SELTM001:mode', [3])") == "ECA_PUTFAIL"
    assert ca("get('T:SELTM001:filter'), get('T:SELTM001:count')") == ["filter16", 2**40]
    assert ca("pv('T:OSCTM001:armed').put('on', wait=True), get('T:OSCTM001:armed', as_string=True)") == [1, "on"]
    assert ca("pv('T:OSCTM001:gain').put(4, wait=True), write('T:OSCTM001:gain', [4.5])") == [1, "ECA_PUTFAIL"]
    assert console.get("OSCTM001.gain") == 4


def test_text_is_cut_at_a_whole_character_and_comes_whole_with_a_dollar(ca, console):
    note = "x" * 38 + "µ and much more"
    ca(f"pv('T:SELTM001:note.$').put(list({note.encode()!r}) + [0], wait=True)")
    assert console.get("SELTM001.note") == note
    assert ca("get('T:SELTM001:note'), bytes(get('T:SELTM001:note.VAL$'))") == ["x" * 38, note + "\0"]
    ca("pv('T:SELTM001:note').put('short', wait=True)")
    assert console.get("SELTM001.note") == "short"


def test_an_array_has_its_present_length_and_each_measurement_is_an_event(ca):
    assert ca("get('T:SELTM001:image')") == list(range(20_000))
    ca("watch('T:OSCTM001:trace')")
    (unmeasured,) = wait_for(lambda: ca("events['T:OSCTM001:trace']"))
    assert (unmeasured["count"], unmeasured["severity"]) == (0, 3)
    ca("pv('T:OSCTM001:DMND').put(1, wait=True)")
    wait_for(lambda: ca("events['T:OSCTM001:trace'][-1]")["value"] == [1, 1])
    assert ca("read('T:OSCTM001:trace', data_count=4).data") == [1, 1, 0, 0]


def test_a_plain_put_returns_at_once_and_holds_up_no_stop(plant, ca, console, gate):
    gate.close()
    assert ca("pv('T:STGTM001:setpoint').put(5)") == 1
    wait_for(lambda: ca("get('T:STGTM001:setpoint'), get('T:STGTM001:busy')") == [5, 1])
    ca("pv('T:STGTM001:setpoint').put(6)")
    wait_for(lambda: console.get("STGTM001.setpoint") == 6)
    ca("put_callback('T:STGTM001:setpoint', 7, 'move')")
    wait_for(lambda: console.get("STGTM001.setpoint") == 7)
    ca("pv('T:STGTM001:STOP').put(0)")
    assert wait_for(lambda: ca("outcomes.get('move')")) == FAILED
    assert not console.read("STGTM001").busy
    assert logged_user(plant, "STGTM001 6") == ME


def test_a_read_waits_for_the_plain_put_before_it_and_other_requests_do_not(ports):
    with RawClient(ports.ca) as client:
        sid, _ = client.channel("T:QUATM002:slew")
        put = caproto.WriteRequest([5e4], ChannelType.DOUBLE, 1, sid, 1)
        client.send(put, caproto.ReadNotifyRequest(ChannelType.DOUBLE, 1, sid, 2), caproto.EchoRequest())
        assert isinstance(client.next(caproto.Message), caproto.EchoResponse)
        assert client.next(caproto.ReadNotifyResponse).ioid == 2


def test_a_put_callback_ends_with_its_command_and_the_pv_says_why_it_failed(ca, console, gate):
    gate.close()
    ca("put_callback('T:STGTM001:setpoint', 20, 'good')")
    wait_for(lambda: ca("get('T:STGTM001:busy')"))
    assert "good" not in ca("outcomes")
    gate.open()
    assert wait_for(lambda: ca("outcomes.get('good')")) == DONE
    assert ca("get('T:STGTM001:position')") == 20
    for target, reason in ((60, "it has jammed"), (101, "outOfLimits"), ("float('nan')", "badParameter")):
        ca(f"put_callback('T:STGTM001:setpoint', {target}, {reason!r})")
        assert wait_for(lambda reason=reason: ca(f"outcomes.get({reason!r})")) == FAILED
        assert reason in ca("get('T:STGTM001:setpoint.AMSG$', as_string=True)")
        assert ca("get('T:STGTM001:setpoint.SEVR'), get('T:STGTM001:setpoint.STAT')") == [2, "WRITE"]
    assert ca("pv('T:STGTM001:setpoint').put(1, wait=True), get('T:STGTM001:setpoint.SEVR')") == [1, 0]


def test_a_refused_plain_put_is_an_exception_with_its_reason(ca, client_errors):
    ca("pv('T:QUATM002:setpoint').put(1000)")
    wait_for(lambda: "outOfLimits" in client_errors.read_text())
    assert ca("write('T:QUATM002:RSET', [0]), get('T:QUATM002:RSET.SEVR')") == ["ECA_PUTFAIL", 0]


def test_an_alarm_handlers_acknowledgement_is_refused_and_is_no_command(plant, ca, ports):
    with RawClient(ports.ca) as client:
        sid, _ = client.channel("T:RING:PS:STOP")
        client.send(struct.pack(">4H2IH6x", 19, 8, ChannelType.PUT_ACKS, 1, sid, 1, 2))
        assert client.next(caproto.WriteNotifyResponse).status.name == "ECA_PUTFAIL"
    assert ca("get('T:RING:PS:STOP.SEVR')") == 0


def test_classic_ophyd_waits_for_the_end_of_a_move(ca, gate):
    gate.close()
    ca("(stage := ophyd.EpicsSignal('T:STGTM001:position', 'T:STGTM001:setpoint', put_complete=True, name='s'))")
    ca("stage.wait_for_connection(), (move := stage.set(30))")
    wait_for(lambda: ca("get('T:STGTM001:busy')"))
    assert not ca("move.done")
    gate.open()
    assert ca("move.wait(TIMEOUT), move.success, stage.get(use_monitor=False)") == [None, True, 30]
    assert (ca("stage.limits"), ca("stage.describe()")["s"]["units"]) == ([-100, 100], "mm")


def test_caprotos_client_follows_a_value_and_cancels(ca, console):
    ca("(own := Context().get_pvs('T:QUATM002:slew', timeout=TIMEOUT)[0]), (seen := [])")
    ca("(keep := lambda _, event: seen.append(event.data[0])), (sub := own.subscribe()).add_callback(keep)")
    assert ca("own.write([1234], wait=True).status.name") == "ECA_NORMAL"
    wait_for(lambda: ca("seen[-1:]") == [1234])
    assert ca("sub.clear(), own.read().data")[1] == [1234]


def test_a_monitor_follows_the_severity_and_the_status_and_a_stale_value_is_invalid(plant, ca, console):
    def last(name):
        return ca(f"[(e['value'], e['severity'], e['status']) for e in events['T:{name}:current'][-1:]]")

    ca("watch('T:QUATM001:current'), watch('T:QUATM003:current', epics.dbr.DBE_ALARM)")
    for current, severity, status in ((60, 1, 4), (90, 2, 3), (0, 0, 0)):
        run(console, "SETT", "QUATM001", current)
        wait_for(lambda wanted=[[current, severity, status]]: last("QUATM001") == wanted)
    stamps = [event["timestamp"] for event in ca("events['T:QUATM001:current']")]
    assert stamps == sorted(set(stamps))
    run(console, "SETT", "QUATM003", 1)
    with frozen(plant.pid(301)):
        wait_for(lambda: last("QUATM003") == [[1, 3, 9]])
    wait_for(lambda: last("QUATM003") == [[1, 0, 0]])
    assert ca("[event['severity'] for event in events['T:QUATM003:current']]") == [0, 3, 0]


def test_both_protocols_tell_names_with_colons_apart_and_share_one_writer(ca, ports, gate):
    assert ca("get('T:RING:PS:STOP.RTYP'), get('T:RING:PS:STOP:name')") == ["int64out", "RING:PS:STOP"]
    assert ca("write('T:RING:PS:STOP:setpoint', [0.1], data_type=ChannelType.FLOAT)") == "ECA_NORMAL"
    wait_for(lambda: ca("get('T:RING:PS:STOP:current.SEVR'), get('T:RING:PS:current.SEVR')") == [1, 0])
    with epics_client(ports.pva_search, nt=False) as pva:
        assert pva.get("T:RING:PS:STOP:current", timeout=WAIT_TIMEOUT).alarm.severity == 1
        assert pva.get("T:RING:PS:name", timeout=WAIT_TIMEOUT).value == "RING:PS"
        gate.close()
        ca("put_callback('T:STGTM001:setpoint', 2, 'first')")
        wait_for(lambda: ca("get('T:STGTM001:busy')"))
        pva.put("T:STGTM001:setpoint", {"value": 3}, timeout=WAIT_TIMEOUT, wait=False)
        assert wait_for(lambda: ca("outcomes.get('first')")) == FAILED
        gate.open()
        wait_for(lambda: ca("get('T:STGTM001:position')") == 3)


def test_searches_and_beacons_stay_on_loopback_and_only_served_names_are_found(plant, ports):
    unknown = ["QUATM001:current", "T:QUATM001", "T:QUATM001:SETT", "T:QUATM001:current.SCAN", "T:RING:current"]
    assert found(ports.ca, *unknown, "T:QUATM001:current.EGU") == ["T:QUATM001:current.EGU"]
    data, (sender, _) = ports.beacons.recvfrom(1500)
    command, _, _, port, number, address = struct.unpack(">4HI4s", data)
    assert (command, port, number, socket.inet_ntoa(address), sender) == (13, ports.ca, 0, "127.0.0.1", "127.0.0.1")
    for table in ("tcp", "udp"):
        rows = Path(f"/proc/net/{table}").read_text().splitlines()
        assert {row.split()[1] for row in rows if row.split()[1].endswith(f":{ports.ca:04X}")} == {
            f"0100007F:{ports.ca:04X}"
        }
    assert f"over Channel Access on 127.0.0.1:{ports.ca}" in gateway_status(plant, "EPICS")["detail"]


def test_only_a_writer_is_shown_write_access_and_only_to_settings(ca, ports):
    names = ["setpoint", "STOP", "current", "setpoint.DRVH"]
    assert ca(f"[pv('T:QUATM002:' + name).write_access for name in {names}]") == [True, True, False, False]
    with RawClient(ports.ca, "mallory") as stranger, RawClient(ports.ca) as writer:
        sid, rights = stranger.channel("T:QUATM002:setpoint")
        stranger.send(caproto.ClientNameRequest(ME))
        assert (rights, stranger.put(sid, 1)) == (caproto.AccessRights.READ, "ECA_NOWTACCESS")
        assert writer.put(writer.channel("T:QUATM002:setpoint.DRVH")[0], 1) == "ECA_NOWTACCESS"


@pytest.mark.parametrize("name", ["T:QUATM002:current", "T:SELTM001:image", "T:QUATM002:name"])
def test_a_put_without_write_access_is_refused_as_such_and_raises_no_alarm(ca, ports, name):
    with RawClient(ports.ca) as writer:  # like caproto's client, it does not look at its access rights
        assert writer.put(writer.channel(name)[0], 1) == "ECA_NOWTACCESS"
    assert ca(f"[get('{name}.SEVR'), get('{name}.AMSG')]") == [0, ""]


def test_a_stalled_client_delays_nobody_and_then_gets_only_the_last_values(plant, ca, ports, console):
    with RawClient(ports.ca) as stalled:
        sid, _ = stalled.channel("T:SELTM001:image")
        stalled.send(*(caproto.EventAddRequest(ChannelType.DOUBLE, 0, sid, n, 0, 0, 0, 1) for n in range(100)))
        ca("watch('T:SELTM001:image')")
        for level in range(1, 11):
            ca(f"pv('T:SELTM001:FILL').put({level}, wait=True)")
            wait_for(
                lambda level=level: ca("[event['value'][0] for event in events['T:SELTM001:image'][-1:]]") == [level]
            )
        up_to_date, count = set(), 0
        while len(up_to_date) < 100:
            event, count = stalled.next(caproto.EventAddResponse), count + 1
            if event.data[0] == 10:
                up_to_date.add(event.subscriptionid)
    assert count < 300  # and not the 1,100 that were due


@pytest.mark.parametrize(
    "data",
    [
        b"GET / HTTP/1.1\r\n\r\n" * 2000,
        struct.pack(">4H4I", 4, 0xFFFF, 6, 0, 1, 1, 1 << 30, 1),
        struct.pack(">4H2I", 15, 0, 99, 1, 1, 1),
        struct.pack(">4H2I", 1, 16, 99, 1, 1, 1) + bytes(16),
        struct.pack(">4H2I", 1, 0, 6, 1, 1, 1),
    ],
    ids=["another protocol", "a huge put", "a read of no type", "events of no type", "events with no mask"],
)
def test_a_client_that_breaks_the_protocol_is_dropped_and_others_go_on(plant, ca, ports, data):
    with RawClient(ports.ca) as client, contextlib.suppress(ConnectionError):
        client.channel("T:QUATM002:setpoint")
        client.send(data)
        assert client.socket.recv(1) == b""
    assert ca("get('T:QUATM002:name')") == "QUATM002"
    assert "Traceback" not in (plant.folder / "data" / "dante.log").read_text()


def test_a_reload_posts_new_limits_as_a_property_event_and_disconnects_what_is_gone(plant, ca, gate):
    ca("watch('T:QUATM003:setpoint', epics.dbr.DBE_PROPERTY, 'ctrl'), (gone := pv('T:RING:PS:current'))")
    wait_for(lambda: ca("events['T:QUATM003:setpoint']"))
    plant.write("elements.csv", ELEMENTS.format(gate=gate.path, limit=7).replace("RING:PS,", "RING:NEW,"))
    assert 212 not in plant.reload()["restarted"]
    wait_for(lambda: ca("[event['upper_ctrl_limit'] for event in events['T:QUATM003:setpoint']]") == [100, 7])
    wait_for(lambda: not ca("gone.connected"))
    assert ca("get('T:RING:NEW:name')") == "RING:NEW"


def test_access_rights_follow_the_plants_users_while_a_client_is_connected(plant, ports):
    with RawClient(ports.ca, "anna") as anna:
        sid, rights = anna.channel("T:QUATM002:setpoint")
        assert rights == 3
        for patterns, wanted, status in ((["STG*"], 1, "ECA_NOWTACCESS"), (["QUA*"], 3, "ECA_NORMAL")):
            with editing_users(plant.folder) as users:
                users["anna"] = User("anna", "operator", patterns, "none")
            ask_supervisor(plant.folder, ReloadUsersRequest())
            assert anna.next(caproto.AccessRightsResponse).access_rights == wanted
            assert anna.put(sid, 2) == status


def test_channel_access_is_off_unless_asked_for_and_a_port_in_use_is_named(make_plant):
    with Ports() as ports:
        plant = make_plant("name,devil,address\nQUATM001,300,sim\n", settings=ports.settings("")).up()
        with socket.create_server(("127.0.0.1", ports.ca)):  # so the gateway has not opened it
            plant.write("plant.toml", 'name = "test"\n' + ports.settings('protocols = ["ca"]'))
            with contextlib.suppress(PlantError):
                plant.reload()
            wanted = f"It cannot listen on 127.0.0.1:{ports.ca}: Address already in use. Change ca_port"
            wait_for(lambda: wanted in gateway_status(plant, "EPICS")["detail"])
        wait_for(lambda: "read-only" in gateway_status(plant, "EPICS")["detail"])
        assert found(ports.ca, "T:QUATM001:current")
