"""The drivers in a plant of real processes, against instruments on 127.0.0.1."""

import contextlib
import time
import types

import pytest

from tests import instruments
from tests.harness import error_of, run, wait_for
from tests.instruments import FakeFastPs, FakeScpiSupply, TcpServer

METER = """
from dante import Element, Reading

class Meter(Element, code="MTR", period=0.1, timeout=3):
    answer = Reading(str)

    def control(self):
        self.answer = self.port.query(self.name)
"""


@pytest.fixture(scope="module")
def site(make_module_plant):
    with contextlib.ExitStack() as stack:
        fastps = stack.enter_context(TcpServer(FakeFastPs(), "\r", "\r\n"))
        hanging = stack.enter_context(TcpServer(FakeFastPs(), "\r", "\r\n"))
        scpi = stack.enter_context(TcpServer(FakeScpiSupply(lowest=0)))
        shared = stack.enter_context(TcpServer(lambda line: line))
        julabo = stack.enter_context(instruments.lewis_julabo())
        modbus = stack.enter_context(instruments.modbus_server())
        elements = f"""
            name,devil,address,slew,unipolar,register,scale,timeout
            QUATM001,300,fastps://127.0.0.1:{fastps.port},20,,,,20
            QUATM002,300,fastps://127.0.0.1:{hanging.port},20,,,,600
            DHRTM001,300,scpi://127.0.0.1:{scpi.port},20,yes,,,20
            JULTM001,300,tcp://127.0.0.1:{julabo},,,,,20
            MAOTM001,300,modbus://127.0.0.1:{modbus}/2,,,4,0.01,20
            MAITM001,300,modbus://127.0.0.1:{modbus}/2,,,4,,20
            MAITM002,300,modbus://127.0.0.1:{modbus}/1,,,4,,20
            MTRTM001,300,{shared.address}
            MTRTM002,300,{shared.address}
            MTRTM003,300,{shared.address}
        """
        plant = make_module_plant(elements, {"meter": METER}).up()
        console = plant.connect()
        wait_for(lambda: all(console.read(name).quality == "good" for name in console.names()))
        yield types.SimpleNamespace(**locals())
        plant.down()


def test_starting_writes_nothing_and_a_fastps_then_ramps(site):
    assert set(site.fastps.received) == {"MST", "MRI", "MRV", "MWI:?", "MWIR:?"}
    run(site.console, "SETT", "QUATM001", -2.5)
    assert (site.console.get("QUATM001.current"), site.console.get("QUATM001.voltage")) == (-2.5, -5)


def test_a_unipolar_scpi_supply_changes_sign_without_load(site):
    run(site.console, "SETT", "DHRTM001", 2)
    run(site.console, "SETT", "DHRTM001", -1)
    assert (site.console.get("DHRTM001.current"), site.scpi.device.switched_at) == (-1, [[False, 0]])


def test_the_julabo_of_lewis_is_set_and_heats_and_its_silent_refusal_is_an_error(site):
    console = site.console
    run(console, "SETT", "JULTM001", 30.5)
    run(console, "POWR", "JULTM001", "on")
    wait_for(lambda: console.get("JULTM001.temperature") > 24)
    for outside in (150, -5):
        assert f"ignored {outside} °C and stays at 30.5" in error_of(console.send("SETT", "JULTM001", outside)).detail
    assert (console.get("JULTM001.setpoint"), console.get("JULTM001.state")) == (30.5, "on")


def test_modbus_channels_need_no_code(site):
    run(site.console, "SETT", "MAOTM001", 12.5)
    assert (site.console.get("MAOTM001.value"), site.console.get("MAOTM001.raw")) == (12.5, 1250)
    wait_for(lambda: site.console.get("MAITM001.value") == 1250)
    assert site.console.get("MAITM002.value") == 0


def test_elements_share_a_connection_and_its_loss_is_one_error(site):
    console, meters = site.console, site.console.names("MTR*")
    assert ([console.get(f"{name}.answer") for name in meters], site.shared.connections) == (meters, 1)
    site.shared.hanging_up = True
    wait_for(lambda: site.shared.connections > 3 and all(console.read(name).quality == "invalid" for name in meters))
    site.shared.hanging_up = False
    codes = []
    wait_for(
        lambda: (
            codes.extend(message.code for message in console.messages() if site.shared.address in message.detail)
            or "controlResumed" in codes
        )
    )
    assert codes == ["connectionLost", "controlResumed"]
    assert [console.get(f"{name}.answer") for name in meters] == meters


def test_a_device_that_hangs_for_ten_seconds_holds_up_nobody_else(site):
    """Its time-out is longer than the test, so whatever waited behind it would never end."""
    console, pid = site.console, site.plant.pid(300)
    site.hanging.answering.clear()
    end = time.monotonic() + 10
    while time.monotonic() < end:
        run(console, "SLEW", "QUATM001", 20)
        assert site.plant.state(300) == "Alive"
    assert console.read("QUATM002").quality == "stale"
    site.hanging.answering.set()
    wait_for(lambda: console.get("QUATM002.state") == "on")
    run(console, "SETT", "QUATM002", 1)
    assert (site.plant.pid(300), [message for message in console.messages() if message.code == "CPUstop"]) == (pid, [])
