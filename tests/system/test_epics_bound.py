"""The EPICS gateway of a plant whose own elements are bound to an IOC."""

import os
from unittest import mock

import caproto
import pytest
from caproto import ChannelType
from p4p.client.thread import RemoteError

from dante.supervisor.config.plant_config import read_config
from tests.ca_circuits import ME, Ports, RawClient, found
from tests.foreign.servers import Ioc
from tests.harness import WAIT_TIMEOUT, wait_for
from tests.outsiders import epics_client, gateway_status

RECORDS = """
record(ao, "T:LOOP-CA:value") { field(VAL, "1") field(PINI, "YES") }
record(ao, "T:LOOP-PVA:value") { field(VAL, "2") field(PINI, "YES") }
record(ao, "set") { field(VAL, "3") field(PINI, "YES") field(EGU, "A") field(DRVL, "0") field(DRVH, "10") }
record(mbbo, "screen") { field(VAL, "1") field(PINI, "YES") field(ZRST, "In") field(ONST, "Out") }
"""
ELEMENTS = """
    name,devil,class,address,type,writable,setpoint.channel
    LOOP-CA,300,CHN,ca://T:LOOP-CA:value.VAL,,on,
    LOOP-PVA,300,CHN,pva://T:LOOP-PVA:value,,on,
    SETTING,300,CHN,ca://set,,on,
    SCREEN,300,CHN,ca://screen,enum,on,
    SUPPLY,300,MG1,ca://,,,set
"""


@pytest.fixture(scope="module")
def ports():
    with Ports() as ports:
        yield ports


@pytest.fixture(scope="module")
def ioc(tmp_path_factory):
    """It is down until a test starts it."""
    ioc = Ioc(tmp_path_factory.mktemp("ioc"), RECORDS)
    yield ioc
    ioc.kill()


@pytest.fixture(scope="module")
def plant(make_module_plant, ports, ioc):
    """Its DEVIL's searches reach its own gateway too, as they would on one network."""
    environment = dict(ioc.environment)
    environment["EPICS_CA_ADDR_LIST"] += f" 127.0.0.1:{ports.ca}"
    environment["EPICS_PVA_ADDR_LIST"] += f" 127.0.0.1:{ports.pva_search}"
    settings = ports.settings(f'protocols = ["pva", "ca"]\nwriters = ["{ME}"]\nput_waits = true')
    with mock.patch.dict(os.environ, environment):
        return make_module_plant(ELEMENTS, settings=settings).up()


@pytest.fixture
def connected(plant, ioc):
    """A console, once every element has its values from the IOC."""
    ioc.start()
    with plant.connect() as console:
        wait_for(lambda: all(console.read(name).quality == "good" for name in console.names("*")), "the IOC's values")
        yield console


def test_a_plant_does_not_find_its_own_gateway_while_its_ioc_is_down(plant, ports, ioc, request):
    assert ioc.process is None  # this is the first test of the file
    looping = ["T:LOOP-CA:value", "T:LOOP-CA:value.VAL", "T:LOOP-CA:value.DESC", "T:LOOP-PVA:value"]
    assert found(ports.ca, *looping, "T:LOOP-CA:quality") == ["T:LOOP-CA:quality"]
    with epics_client(ports.pva_search, nt=False) as pva, RawClient(ports.ca) as client:
        seen = []
        with pva.monitor("T:LOOP-PVA:value", seen.append), pva.monitor("T:LOOP-CA:value", seen.append):
            for name in ("LOOP-CA", "LOOP-PVA"):  # these are searched for after the two, and are answered
                assert pva.get(f"T:{name}:quality", timeout=WAIT_TIMEOUT).value.index != 0
            assert seen == []
        client.send(caproto.CreateChanRequest("T:LOOP-CA:value", 1, 13))
        assert (
            client.next(caproto.CreateChFailResponse | caproto.CreateChanResponse).ID == caproto.CreateChFailResponse.ID
        )
    console = request.getfixturevalue("connected")
    assert (console.get("LOOP-CA.value"), console.get("LOOP-PVA.value")) == (1, 2)


def test_the_check_withholds_what_any_host_reads_or_writes_and_nothing_else(make_plant):
    elements = """
        name,devil,class,address,writable,setpoint.channel,setpoint.write_channel,stop.channel,current.channel
        QF1,300,MG1,ca://QF1,on,:SETI,:setpoint,:STOP,:I
        QF2,301,MG1,pva://,on,QF2:SETI,,,QF1:current
    """
    settings = '[epics]\nprefix = ""\n[link]\nurl = "nats://127.0.0.1:4222"\n[hosts.crate]\ndevils = [301]'
    config = read_config(make_plant(elements, settings=settings).folder)
    assert config.settings["epics"]["withheld"] == ["QF1:STOP", "QF1:current", "QF1:setpoint"]
    assert any("does not serve QF1:current, because QF2 is bound to that name" in text for text in config.warnings)


def test_new_units_limits_and_words_of_the_ioc_reach_the_clients_without_a_disconnection(connected, ports, ioc):
    with RawClient(ports.ca) as client, epics_client(ports.pva_search, nt=False) as pva:
        updates = []
        with pva.monitor("T:SETTING:value", updates.append, notify_disconnect=True):
            sid, _ = client.channel("T:SETTING:value")
            client.send(caproto.EventAddRequest(ChannelType.CTRL_DOUBLE, 0, sid, 1, 0, 0, 0, mask=8))
            wait_for(lambda: client.next(caproto.EventAddResponse).metadata.units == b"A")
            wait_for(lambda: updates[1:])
            ioc.put("set.DRVH", 20)
            ioc.put("set.EGU", "mA")
            described = wait_for(
                lambda: (now := client.next(caproto.EventAddResponse).metadata).units == b"mA" and [now]
            )[0]
            assert described.upper_ctrl_limit == 20
            wait_for(lambda: (updates[-1].display.units, updates[-1].control.limitHigh) == ("mA", 20))
            assert not any(isinstance(update, Exception) for update in updates[1:])
        assert (client.put(sid, 15), ioc.get("set")) == ("ECA_NORMAL", 15)
        sid, _ = client.channel("T:SCREEN:value")
        client.send(caproto.EventAddRequest(ChannelType.CTRL_ENUM, 0, sid, 2, 0, 0, 0, mask=8))
        ioc.put("screen.TWST", "Parked")
        wait_for(lambda: client.next(caproto.EventAddResponse).metadata.enum_strings == (b"In", b"Out", b"Parked"))
        assert (client.put(sid, 2), ioc.get("screen$")) == ("ECA_NORMAL", "Parked")
        assert pva.get("T:SCREEN:value", timeout=WAIT_TIMEOUT).value.choices == ["In", "Out", "Parked"]


def test_an_unbound_reading_has_no_pv_and_a_read_only_element_shows_no_write_access(connected, ports):
    assert found(ports.ca, "T:SUPPLY:current", "T:SUPPLY:setpoint") == ["T:SUPPLY:setpoint"]
    with RawClient(ports.ca) as client, epics_client(ports.pva_search, nt=False) as pva:
        sid, rights = client.channel("T:SUPPLY:setpoint")
        assert rights == caproto.AccessRights.READ
        assert client.put(sid, 1) != "ECA_NORMAL"
        with pytest.raises(RemoteError, match="read-only"):
            pva.put("T:SUPPLY:setpoint", {"value": 1}, timeout=WAIT_TIMEOUT)


def test_a_reload_that_binds_a_served_name_restarts_the_gateway_and_a_lost_ioc_is_invalid(plant, connected, ports, ioc):
    plant.write("elements.csv", ELEMENTS + "    LATER,301,CHN,ca://T:SETTING:value,,,\n")
    assert 212 in plant.reload()["restarted"]
    wait_for(lambda: gateway_status(plant, "EPICS")["state"] == "Alive")
    assert found(ports.ca, "T:SETTING:value", "T:SCREEN:value") == ["T:SCREEN:value"]
    with RawClient(ports.ca) as client:
        sid, _ = client.channel("T:SCREEN:value")
        client.send(caproto.EventAddRequest(ChannelType.STS_ENUM, 0, sid, 1, 0, 0, 0, mask=4))
        assert client.next(caproto.EventAddResponse).metadata.severity == 0
        ioc.kill()
        assert client.next(caproto.EventAddResponse).metadata.severity == 3
