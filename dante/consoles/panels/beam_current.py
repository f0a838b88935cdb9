"""The operator's panels for what is only measured: beam current, one gauge, and a chart of any reading."""

import math

import numpy

from dante.consoles.instruments.indicators import Meter, Readout
from dante.consoles.instruments.plots import StripChart, WaveformPlot
from dante.consoles.panels.base import ElementPanel, Panel
from dante.consoles.state.element_index import ElementIndex
from dante.consoles.state.sample_buffer import Floats
from dante.consoles.widgets.basic import Label
from dante.consoles.widgets.number_text import NO_VALUE

PRESSURE_SCALE = (1e-11, 1e-5)


def lifetime(times: Floats, currents: Floats) -> float | None:
    """In seconds, from the decay since the last injection, loss or gap. None unless it stands out of the noise."""
    with numpy.errstate(all="ignore"):
        logs = numpy.log(currents)
        breaks = numpy.flatnonzero(~(numpy.abs(numpy.diff(logs)) < 0.02))
    start = breaks[-1] + 1 if len(breaks) else 0
    if len(logs) - start < 20:
        return None
    times, logs = times[start:] - times[start:].mean(), logs[start:] - logs[start:].mean()
    slope = float(times @ logs / (times @ times))
    uncertainty = math.sqrt(float(((logs - slope * times) ** 2).mean() / (times @ times)))
    return -1 / slope if -slope > max(10 * uncertainty, 1e-9) else None


class BeamCurrentPanel(ElementPanel):
    code = "BCM"
    dante_icon = "chart"

    def build(self) -> None:
        self._chart = StripChart(f"{self.element}.current")
        self._lifetime = Label(NO_VALUE, scale=1.1)
        self.add(Readout(f"{self.element}.current", large=True))
        self.add_row("Lifetime", self._lifetime)
        self.add(self._chart, stretch=1)

    def refresh(self) -> None:
        seconds = lifetime(*self._chart._recent(60))
        if seconds is None:
            self._lifetime.say(NO_VALUE)
        else:
            self._lifetime.say(f"{seconds / 3600:.1f} h" if seconds > 5400 else f"{seconds / 60:.1f} min")


class GaugePanel(ElementPanel):
    code = "VUG"
    dante_icon = "vacuum"

    def build(self) -> None:
        address = f"{self.element}.pressure"
        self.add(Readout(address, large=True))
        self.add(Meter(address, *PRESSURE_SCALE, log=True))
        self.add(StripChart(address, log=True), stretch=1)


class ChartPanel(Panel):
    """`chart:DCTSR001.current`, or up to four addresses with commas between them."""

    name = "chart"
    dante_icon = "chart"
    dante_many = True

    @classmethod
    def dante_suits(cls, catalogue: ElementIndex) -> bool:
        return False  # it is opened from a reading

    def dante_caption(self) -> str:
        return self.dante_argument

    def _readings(self) -> list[tuple[bool, str]]:
        """For each address, whether it is an array, and its unit."""
        parts = (address.partition(".") for address in self.dante_argument.split(","))
        fields = (
            (view := self.dante_session.view(element.upper())) and view.reading(field) for element, _, field in parts
        )
        return [(field.is_array, field.unit) if field else (False, "") for field in fields]

    def dante_foundation(self) -> object:
        return self._readings()

    def build(self) -> None:
        addresses, (is_array, unit) = self.dante_argument.split(",")[:4], self._readings()[0]
        if is_array:
            self.add(WaveformPlot(addresses[0]), stretch=1)
            return
        for address in addresses:
            self.add_row(address, Readout(address))
        self.add(StripChart(*addresses, log=unit == "mbar"), stretch=1)
