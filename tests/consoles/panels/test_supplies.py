"""The magnet panel on a supply with a protocol of its own."""

from dante.consoles import Readout
from tests.instruments import FakeFastPs, TcpServer


def test_a_fastps_panel_names_the_cause_of_a_fault(make_plant, open_screen, qtbot):
    device = FakeFastPs()
    device.trip()
    device.bits = 1 << 26
    with TcpServer(device, "\r", "\r\n") as server:
        plant = make_plant(f"name,devil,address,min,max\nQUATM001,300,fastps://127.0.0.1:{server.port},-20,20\n").up()
        panel = open_screen(plant).open("QUATM001")
        shown = panel.findChildren(Readout)
        qtbot.waitUntil(lambda: "external interlock 1" in [readout.text() for readout in shown], timeout=30_000)
