from dante import Element, Reading, Simulator, on_demand, service


class SimulatedOven(Simulator):
    temperature = 20.0

    def reply(self, line):
        if line.startswith("SET "):
            self.temperature = float(line[4:])
        return str(self.temperature)


class Oven(Element, code="OVN", simulator=SimulatedOven, period=0.1):
    """An oven that is at once as hot as it is told."""

    temperature = Reading(float, unit="°C")
    profile = Reading(float, length=4)

    def control(self):
        self.temperature = float(self.port.query("GET"))

    @on_demand("profile")
    def measure(self):
        self.profile = [self.temperature, 1, 2]

    @service("SETT", sets="temperature")
    def heat(self, target: float):
        self.port.query(f"SET {target}")
