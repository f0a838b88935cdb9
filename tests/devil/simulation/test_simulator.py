"""A class's own simulator, at the address `sim`."""

import pytest

from dante import Element, PlantError, Reading, Simulator, service
from dante.testing import Bench


class Tank(Simulator):
    flow = 0.0
    level = 0.0

    def advance(self, seconds):
        self.level += self.flow * seconds

    def reply(self, line):
        if line == "STATE?":
            return f"{self.level}\n{self.flow}"
        self.flow = float(line)
        return None


class Valve(Element, code="VLV", addresses=["tcp"]):
    level = Reading(float)
    flow = Reading(float)

    def control(self):
        self.level, self.flow = float(self.port.query("STATE?")), float(self.port.read())

    @service("SETT")
    def open_to(self, flow: float):
        self.port.write(str(flow))


class SimulatedValve(Valve, code="VLV", simulator=Tank):
    pass


def test_a_simulator_keeps_its_state_and_runs_on_while_its_devil_is_away():
    bench = Bench(SimulatedValve)
    bench.run("SETT", 2)
    bench.clock.sleep(100)
    bench.restart()
    assert (bench.read().flow, bench.read().level) == pytest.approx((2, 200))
    (saved,) = bench.__dante__.folder.glob("data/simulators/*.json")
    saved.write_text(saved.read_text().replace('"format": 1', '"format": 2'))
    bench.restart()
    assert "from a newer DANTE" in bench.read().quality_reason


def test_a_class_without_simulated_hardware_says_so():
    with pytest.raises(PlantError, match="the class VLV has no simulated hardware; it takes tcp://host:port"):
        Bench(Valve)

    class Vague(Valve, code="VAG", addresses=()):
        pass

    assert "its class has no simulator" in Bench(Vague).read().quality_reason
