"""The chart of one reading against another."""

import math

import numpy
import pyqtgraph

from dante.consoles.instruments.plots import StripChart
from dante.consoles.state.archived_history import values_at
from dante.consoles.state.sample_buffer import Floats
from dante.consoles.widgets.theme import colour

_MAX_DOTS = 2000
_ALL_POINTS = 10**9


class VersusChart(StripChart):
    """Draws a dot for each moment at which one of two readings changed and both were good. The newest has a ring."""

    # Samples that the archive has reduced do not make true pairs, so ask for many.
    _archive_points = 200_000
    _has_time_axis = False

    def __init__(self, vertical: str, horizontal: str, seconds: float = 600) -> None:
        super().__init__(vertical, horizontal, seconds=seconds)
        self._dots, self._ring = pyqtgraph.ScatterPlotItem(size=5, pen=None), pyqtgraph.ScatterPlotItem(size=13)
        for item in (self._dots, self._ring):
            self._canvas.plotItem.addItem(item)
        self._canvas.view_box.setMouseEnabled(y=True)

    def points(self, line: int = 0) -> tuple[Floats, Floats]:
        """Return the dots' horizontal and vertical values."""
        xs, ys = self._dots.getData()
        return xs, ys

    def _series(self, line: int, now: float) -> tuple[Floats, Floats]:
        """Return one reading's times and values: the archived ones, and then the chart's own."""
        start, samples = now - self._seconds, self._sample_buffers[line]
        archived = self._archives[line].between(self.dante_session.folder, start, min(samples.oldest_time, now), now)
        times, values = map(numpy.concatenate, zip(archived, samples.since(start, _ALL_POINTS), strict=True))
        return numpy.maximum(times, start), values

    def _axis_title(self, element: str, field: str) -> str:
        reading = view.reading(field) if (view := self.dante_session.view(element)) else None
        return f"{element}.{field} in {reading.unit}" if reading and reading.unit else f"{element}.{field}"

    def _draw(self, now: float) -> None:
        (x_times, x_values), (y_times, y_values) = self._series(1, now), self._series(0, now)
        moments = numpy.union1d(x_times, y_times)
        pairs = numpy.column_stack([values_at(x_times, x_values, moments), values_at(y_times, y_values, moments)])
        pairs = pairs[numpy.isfinite(pairs).all(axis=1)]
        pairs = pairs[numpy.diff(pairs, axis=0, append=math.inf).any(axis=1)] if len(pairs) else pairs  # no repeats
        xs, ys = pairs[:: -max(len(pairs) // _MAX_DOTS, 1)].T  # the newest comes first
        self._dots.setData(xs, ys, brush=colour("muted"))
        self._ring.setData(xs[:1], ys[:1], brush=None, pen=pyqtgraph.mkPen(colour("accent"), width=2))
        if len(xs):
            margin = 0.1 * (numpy.ptp(xs) or abs(xs[0]) or 1)
            self._canvas.set_x_range(xs.min() - margin, xs.max() + margin)
        self._canvas.fit_y_range(ys)
        self._canvas.show_notice(self._archive_note() or ("" if len(xs) else "No moment at which both were good."))
        vertical, horizontal = (self._axis_title(*source) for source in self._sources)
        is_reduced = any(archive.reduced for archive in self._archives)
        caveat = "    too many samples: the pairs are approximate" if is_reduced else ""
        self._legend.show_text(f"↑ {vertical}    → {horizontal}{caveat}")
