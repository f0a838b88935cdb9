"""The operator's panel for a beam current monitor, and the beam's lifetime that it shows."""

import math

import numpy

from dante.consoles.instruments.indicators import Readout
from dante.consoles.instruments.plots import StripChart
from dante.consoles.panels.base import ElementPanel
from dante.consoles.state.sample_buffer import Floats
from dante.consoles.widgets.labels import Label
from dante.consoles.widgets.number_text import NO_VALUE

_MAX_RELATIVE_STEP = 0.02  # a larger step between two samples is an injection or a loss
_MIN_SAMPLES = 20


def lifetime(times: Floats, currents: Floats) -> float | None:
    """Fit the lifetime in seconds to the decay since the last injection, loss or gap.

    Returns None unless the decay is at least ten times its own uncertainty.
    """
    with numpy.errstate(all="ignore"):
        logs = numpy.log(currents)
        breaks = numpy.flatnonzero(~(numpy.abs(numpy.diff(logs)) < _MAX_RELATIVE_STEP))  # NaN is a break too
    start = breaks[-1] + 1 if len(breaks) else 0
    if len(logs) - start < _MIN_SAMPLES:
        return None
    times, logs = times[start:] - times[start:].mean(), logs[start:] - logs[start:].mean()
    slope = float(times @ logs / (times @ times))
    uncertainty = math.sqrt(float(((logs - slope * times) ** 2).mean() / (times @ times)))
    return -1 / slope if -slope > max(10 * uncertainty, 1e-9) else None


class BeamCurrentPanel(ElementPanel):
    """The stored current, its chart, and the lifetime from the last minute."""

    code = "BCM"
    dante_icon = "chart"

    def build(self) -> None:
        self._chart = StripChart(f"{self.element}.current")
        self._lifetime = Label(NO_VALUE, scale=1.1)
        self.add(Readout(f"{self.element}.current", large=True))
        self.add_row("Lifetime", self._lifetime)
        self.add(self._chart, stretch=1)

    def refresh(self) -> None:
        if (seconds := lifetime(*self._chart.dante_recent_samples(60))) is None:
            self._lifetime.show_text(NO_VALUE)
        else:
            self._lifetime.show_text(f"{seconds / 3600:.1f} h" if seconds > 90 * 60 else f"{seconds / 60:.1f} min")
