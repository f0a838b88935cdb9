"""A small element class with limits, for tests to subclass."""

from dante import Element, Reading, service


class Source(Element, code="SRC"):
    """A source."""

    level = Reading(float)

    def __init__(self):
        self.level = 0.0

    @service("SETT", sets="level", limits=(-50, None))
    def set_level(self, level: float):
        self.level = level

    @service("RAMP", limits={"rate": (0.1, 2)})
    def ramp(self, level: float, rate: float = 1):
        yield
        self.level = level
