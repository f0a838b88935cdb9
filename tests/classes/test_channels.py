"""The Modbus channels, against Modbus servers on 127.0.0.1."""

import socketserver
import struct
import threading

import pytest
from pymodbus.client import ModbusTcpClient

from dante import PlantError
from dante.classes.channels import AnalogueInput, AnalogueOutput, DigitalInput, DigitalOutput
from dante.testing import Bench
from tests.instruments import free_port, modbus_server


@pytest.fixture(scope="module")
def port():
    with modbus_server() as port:
        yield port


@pytest.fixture
def plc(port):
    with ModbusTcpClient("127.0.0.1", port=port) as client:
        yield client


@pytest.fixture
def channel(port):
    return lambda cls, unit=1, **cells: Bench(cls, address=f"modbus://127.0.0.1:{port}/{unit}", timeout=30, **cells)


@pytest.mark.parametrize(
    ("kind", "order", "words", "raw"),
    [
        ("uint16", "big", [0xFFFE], 65534),
        ("int16", "big", [0xFFFE], -2),
        ("uint32", "big", [0x0001, 0x0002], 65538),
        ("int32", "little", [0xFFFE, 0xFFFF], -2),
        ("float32", "big", [0x3FC0, 0x0000], 1.5),
        ("float32", "little", [0x0000, 0x3FC0], 1.5),
        ("float64", "little", [0, 0, 0, 0x3FF8], 1.5),
    ],
)
def test_each_type_and_word_order_is_read_and_written(channel, plc, kind, order, words, raw):
    cells = {"type": kind, "word_order": order, "scale": 0.5, "offset": -3}
    plc.write_registers(10, words)
    record = channel(AnalogueInput, register=10, **cells).read()
    assert (record.raw, record.value) == (raw, raw * 0.5 - 3)
    plc.write_registers(20, [7] * 5)
    channel(AnalogueOutput, register=20, **cells).run("SETT", record.value)
    assert plc.read_holding_registers(20, count=len(words) + 1).registers == [*words, 7]


def test_the_unit_and_the_table_choose_the_register(channel):
    assert [channel(AnalogueInput, unit, register=5, table="input").read().raw for unit in (1, 2)] == [1005, 2005]
    assert [channel(DigitalInput, register=register).read().value for register in (2, 3)] == [False, True]


def test_a_value_that_does_not_fit_is_refused_and_not_wrapped(channel, plc):
    bench = channel(AnalogueOutput, register=30, scale=0.1)
    for value in (-1, 6553.6, 1e308):
        assert bench.send("SETT", value).error.code == "outOfLimits"
    assert plc.read_holding_registers(30).registers == [0]


def test_rounding_goes_to_the_nearest_value_but_never_past_a_limit(channel):
    bench = channel(AnalogueOutput, register=31, scale=2, max=9.5)
    bench.run("SETT", 5.2)
    assert bench.read().value == 6
    bench.run("SETT", 9.5)
    assert bench.read().value == 8


def test_a_digital_output_changes_only_its_own_bit(channel, plc):
    plc.write_register(40, 0b1001)
    bench = channel(DigitalOutput, register=40, table="holding", bit=3, invert=True)
    bench.run("SETT", "on")
    assert (bench.read().value, bench.read().raw) == (True, 0b0001)
    channel(DigitalOutput, register=7).run("SETT", "on")
    assert plc.read_coils(6, count=3).bits[:3] == [False, True, False]


def test_a_register_that_is_not_there_or_holds_nan_is_invalid(channel, plc):
    assert "no such register" in channel(AnalogueInput, register=500).read().quality_reason
    plc.write_registers(50, [0x7FC0, 0])
    assert channel(AnalogueInput, register=50, type="float32").read().quality == "invalid"


def test_a_channel_finds_its_server_again():
    port = free_port()
    bench = Bench(AnalogueInput, address=f"modbus://127.0.0.1:{port}", register=1, table="input", timeout=30)
    assert "Connection refused" in bench.read().quality_reason
    for _ in range(2):
        with modbus_server(port):
            bench.advance(6)
            assert bench.read().quality == "good"
        bench.advance(6)
        assert bench.read().quality == "invalid"
    assert [message.code for message in bench.messages()] == [
        *["connectionLost", "controlResumed"] * 2,
        "connectionLost",
    ]


@pytest.mark.parametrize(
    ("cls", "cells", "fault"),
    [
        (AnalogueInput, {}, "needs a value in the column register"),
        (AnalogueInput, {"register": 65535, "type": "int32"}, "should be from 0 to 65534"),
        (AnalogueInput, {"register": 1, "scale": 0}, "a scale of 0"),
        (AnalogueOutput, {"register": 1, "table": "input"}, "is not one of holding"),
        (DigitalInput, {"register": 1, "bit": 2}, "the table is discrete"),
        (DigitalInput, {"register": 1, "bit": 16, "table": "input"}, "from 0 to 15"),
    ],
)
def test_an_impossible_channel_is_refused_at_the_check(cls, cells, fault):
    with pytest.raises(PlantError, match=fault):
        Bench(cls, **cells)


class Coupler(socketserver.BaseRequestHandler):
    """Like a WAGO 750, it reads its inputs at 0 and its outputs at 512. It writes only with `server.functions`."""

    def handle(self):
        server = self.server
        while request := self.request.recv(99):
            function, register = struct.unpack_from(">BH", request, 7)
            if function == 3:
                answer = struct.pack(">BBH", 3, 2, server.outputs if register == 512 else 0xFFF0)
            elif function in server.functions:
                server.outputs, answer = int.from_bytes(request[-2:]), request[7:12]
            else:
                answer = bytes([function | 0x80, 1])
            self.request.sendall(request[:4] + struct.pack(">HB", len(answer) + 1, request[6]) + answer)


@pytest.fixture
def coupler():
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Coupler) as server:
        server.daemon_threads, server.functions, server.outputs = True, (6, 16), 0b100
        server.address = f"modbus://127.0.0.1:{server.server_address[1]}/1"
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


def test_an_output_is_read_back_where_the_device_shows_it(coupler):
    cells = {"address": coupler.address, "register": 0, "timeout": 30}
    Bench(DigitalOutput, table="holding", bit=0, readback_register=512, **cells).run("SETT", "on")
    assert coupler.outputs == 0b101
    Bench(AnalogueOutput, readback_register=512, **cells).run("SETT", 7)
    assert "give readback_register" in Bench(AnalogueOutput, **cells).send("SETT", 7).error.detail


def test_a_device_without_function_6_is_written_with_16(coupler):
    coupler.functions, cells = (16,), {"register": 512, "timeout": 30}
    refusal = Bench(AnalogueOutput, address=coupler.address, **cells).send("SETT", 7).error
    assert refusal.detail.endswith(f"{coupler.address}?function=16")
    Bench(AnalogueOutput, address=f"{coupler.address}?function=16", **cells).run("SETT", 7)
    assert coupler.outputs == 7
    with pytest.raises(PlantError, match=r"may end in \?function=16"):
        Bench(AnalogueOutput, address=f"{coupler.address}?function=17", **cells)


def test_a_channels_unit_is_that_of_its_value_and_of_its_setting():
    bench = Bench(AnalogueOutput, register=0, unit="bar")
    assert bench.__dante__.view.reading("value").unit == "bar"
    assert bench.__dante__.view.element_class.service("SETT").parameters[0].unit == "bar"
