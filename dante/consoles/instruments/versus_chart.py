"""One reading against another."""

import math

import numpy
import pyqtgraph

from dante.consoles.instruments.plots import StripChart
from dante.consoles.state.archived_history import held
from dante.consoles.state.sample_buffer import Floats
from dante.consoles.widgets.theme import colour

_MOST_DOTS = 2000


class VersusChart(StripChart):
    """A dot for each moment at which one of the two changed and both were good. The newest is ringed."""

    # Pairs are only true of samples that have not been reduced.
    _archive_points = 200_000

    def __init__(self, vertical: str, horizontal: str, seconds: float = 600) -> None:
        super().__init__(vertical, horizontal, seconds=seconds)
        self._dots, self._ring = pyqtgraph.ScatterPlotItem(size=5, pen=None), pyqtgraph.ScatterPlotItem(size=13)
        for item in (self._dots, self._ring):
            self._canvas.plotItem.addItem(item)
        self._canvas.box.setMouseEnabled(y=True)

    @staticmethod
    def _bottom_axis() -> None:
        return None

    def points(self, line: int = 0) -> tuple[Floats, Floats]:
        """The dots' horizontal and vertical values."""
        across, up = self._dots.getData()
        return across, up

    def _series(self, line: int, now: float) -> tuple[Floats, Floats]:
        start, trace = now - self._seconds, self._traces[line]
        past = self._backdrops[line].between(self._desk.folder, start, min(trace.oldest, now), now)
        times, values = (numpy.concatenate(parts) for parts in zip(past, trace.since(start, 10**9), strict=True))
        return numpy.maximum(times, start), values

    def _label(self, element: str, field: str) -> str:
        reading = view.reading(field) if (view := self._desk.view(element)) else None
        return f"{element}.{field} in {reading.unit}" if reading and reading.unit else f"{element}.{field}"

    def _draw(self, now: float) -> None:
        series = [self._series(line, now) for line in (1, 0)]
        moments = numpy.union1d(series[0][0], series[1][0])
        pairs = numpy.column_stack([held(*each, moments) for each in series])
        pairs = pairs[numpy.isfinite(pairs).all(axis=1)]
        pairs = pairs[numpy.diff(pairs, axis=0, append=math.inf).any(axis=1)] if len(pairs) else pairs
        across, up = pairs[:: -max(len(pairs) // _MOST_DOTS, 1)].T
        self._dots.setData(across, up, brush=colour("muted"))
        self._ring.setData(across[:1], up[:1], brush=None, pen=pyqtgraph.mkPen(colour("accent"), width=2))
        if len(across):
            margin = 0.1 * (numpy.ptp(across) or abs(across[0]) or 1)
            self._canvas.show_along(across.min() - margin, across.max() + margin)
        self._canvas.fit(up)
        self._canvas.say(self._archive_note() or ("" if len(across) else "No moment at which both were good."))
        vertical, horizontal = (self._label(*source) for source in self._sources)
        rough = "    too many samples: the pairs are approximate" * any(each.reduced for each in self._backdrops)
        self._legend.say(f"↑ {vertical}    → {horizontal}{rough}")
