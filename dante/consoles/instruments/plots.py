"""The instruments that draw: strip chart and waveform plot."""

import math
import time
from functools import partial

import numpy
import pyqtgraph
from PySide6.QtWidgets import QPushButton, QSizePolicy

from dante.client import Record
from dante.consoles.instruments.base import Instrument
from dante.consoles.state.archived_history import ArchivedHistory, steps
from dante.consoles.state.sample_buffer import Floats, SampleBuffer
from dante.consoles.state.session import REFRESH_SECONDS
from dante.consoles.widgets.basic import ElidedLabel, button, column, passing_menu, row
from dante.consoles.widgets.plot_canvas import PlotCanvas

_ARCHIVE_SPANS = (8 * 3600, 86_400, 7 * 86_400)
_SPANS = (60, 600, 3600)
_POINTS = 1200
_STROKES = (("ink", 1.6), ("accent", 1.2), ("muted", 1.6), ("faint", 1.2))


def _span_text(seconds: float) -> str:
    if seconds > 3600:
        return f"{seconds / 3600:g} h" if seconds <= 86_400 else f"{seconds / 86_400:g} days"
    return f"{seconds / 60:g} min" if seconds >= 60 else f"{seconds:g} s"


class _Plot(Instrument):
    def __init__(self, address: str, canvas: PlotCanvas, corner: QPushButton | None = None) -> None:
        super().__init__(address)
        self._canvas = canvas
        self._legend = ElidedLabel(tone="muted", scale=0.9)
        top = row(self._legend, *([corner] if corner else []), grow=self._legend)
        self.setLayout(column(top, canvas, spacing=0, grow=canvas))
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)

    def _names(self, sources: list[tuple[str, str]]) -> tuple[str, list[str]]:
        """A heading with all that the sources share, and for each the rest of its name."""
        words = []
        for element, field in sources:
            reading = view.reading(field) if (view := self._desk.view(element)) else None
            unit = (
                "(no such reading)"
                if view and not reading
                else f"in {reading.unit}"
                if reading and reading.unit
                else ""
            )
            simulated = "SIM" * self._says_simulated(self._desk.record(element))
            words.append(("" if getattr(self._board, "element", None) == element else element, field, unit, simulated))
        shared = [len(set(each)) == 1 for each in zip(*words, strict=True)]
        heading = " ".join(word for word, common in zip(words[0], shared, strict=True) if common and word)
        rests = [
            " ".join(word for word, common in zip(own, shared, strict=True) if word and not common) for own in words
        ]
        return f"Values {heading}" if heading.startswith("in ") else heading, rests


class StripChart(_Plot):
    """Up to four readings against time: `StripChart("DCTTM001.current", seconds=600)`.

    A constant is a flat line, and a value that is not good leaves a gap. It keeps an hour, also while it is covered.
    What lies before that comes from the archive, as far back as the chart is dragged.
    """

    _keeps_history = True
    _archive_points = 4 * _POINTS

    def __init__(self, *addresses: str, seconds: float = 60, log: bool = False) -> None:
        if not 1 <= len(addresses) <= len(_STROKES) or not 1 <= seconds <= _SPANS[-1]:
            raise ValueError(f"a strip chart takes 1 to {len(_STROKES)} addresses, and 1 to {_SPANS[-1]} seconds")
        self._span = button(f"{_span_text(seconds)} ▾", self._offer_spans, "quiet", "How far back the chart goes")
        super().__init__(addresses[0], PlotCanvas(self._bottom_axis()), self._span)
        self._seconds, self._log = seconds, log
        self._sources = [(name.upper(), field) for name, _, field in (each.partition(".") for each in addresses)]
        self._traces = [SampleBuffer(round(_SPANS[-1] / REFRESH_SECONDS)) for _ in addresses]
        self._curves = [self._canvas.curve(*stroke) for stroke in _STROKES[: len(addresses)]]
        self._curves[0].setZValue(1)
        self._drawn_at = -math.inf
        self._canvas.plotItem.getAxis("left").setLogMode(log)
        self._backdrops = [ArchivedHistory(".".join(source), self._archive_points) for source in self._sources]
        self._canvas.box.setMouseEnabled(y=False)
        self._canvas.box.sigRangeChangedManually.connect(self._draw_soon)

    @staticmethod
    def _bottom_axis() -> object:
        return pyqtgraph.DateAxisItem()

    def points(self, line: int = 0) -> tuple[Floats, Floats]:
        """The times and the values that are drawn, with NaN in the gaps."""
        times, values = self._curves[line].getData()
        return times, 10**values if self._log else values

    def _elements(self) -> list[str]:
        return [element for element, _ in self._sources]

    def _recent(self, seconds: float) -> tuple[Floats, Floats]:
        return self._traces[0].since(time.time() - seconds, _POINTS)

    def _offer_spans(self) -> None:
        menu = passing_menu(self)
        for seconds in (*_SPANS, *_ARCHIVE_SPANS):
            menu.addAction(_span_text(seconds), partial(self._set_span, seconds))
        if (board := self._board) is not None:
            pair = ",".join(".".join(source) for source in self._sources[:2])
            menu.addSeparator()
            menu.addAction("Against another reading", lambda: board.open_requested.emit(f"versus:{pair}"))
        menu.popup(self._span.mapToGlobal(self._span.rect().bottomLeft()))

    def _set_span(self, seconds: float) -> None:
        self._seconds, self._drawn_at, self._canvas.following = seconds, -math.inf, True
        self._span.setText(f"{_span_text(seconds)} ▾")

    def _draw_soon(self) -> None:
        self._drawn_at = -math.inf

    def _follow(self, record: Record) -> None:
        now = time.time()
        for (element, field), trace in zip(self._sources, self._traces, strict=True):
            source = self._desk.record(element)
            value = vars(source).get(field) if source.quality == "good" else None
            if not isinstance(value, int | float) or (self._log and not value > 0):
                trace.append(now, math.nan)
            else:
                trace.append(now, math.log10(value) if self._log else value)
        # Drawing more often than the chart moves by a pixel or two would show nothing new.
        due = abs(now - self._drawn_at) >= min(self._seconds / 400, 1) or any(each.has_news for each in self._backdrops)
        if due and not self.visibleRegion().isEmpty():
            self._drawn_at = now
            self._draw(now)

    def _line(self, line: int, start: float, end: float, now: float) -> tuple[Floats, Floats]:
        """The archive up to the moment where the chart's own trace begins, and then that."""
        trace = self._traces[line]
        seam = min(trace.oldest, end)
        times, values = steps(*self._backdrops[line].between(self._desk.folder, start, seam, now), seam)
        if self._log:
            values = numpy.log10(numpy.where(values > 0, values, math.nan))
        own_times, own = trace.since(start, _POINTS)
        seen = own_times <= end
        return numpy.append(numpy.maximum(times, start), own_times[seen]), numpy.append(values, own[seen])

    def _archive_note(self) -> str:
        return "The archive cannot be read." * any(each.failed for each in self._backdrops)

    def _draw(self, now: float) -> None:
        canvas = self._canvas
        start, end = (now - self._seconds, now) if canvas.following else canvas.box.viewRange()[0]
        lines = [self._line(line, start, end, now) for line in range(len(self._traces))]
        for curve, (times, values) in zip(self._curves, lines, strict=True):
            curve.setData(times, values, connect="finite")
        canvas.say(self._archive_note())
        canvas.show_along(now - self._seconds, now)
        resolution = 0.0 if self._decimals is None else 20 * 10.0**-self._decimals
        canvas.fit(numpy.concatenate([values for _, values in lines]), 1.0 if self._log else resolution)
        heading, names = self._names(self._sources)
        self._legend.say(heading)
        if len(names) > 1:
            ends = (float(values[-1]) if len(values) else math.nan for _, values in lines)
            canvas.name_curves([(name, tone, end) for name, (tone, _), end in zip(names, _STROKES, ends, strict=False)])


class WaveformPlot(_Plot):
    """An array reading against its index: `WaveformPlot("SCPTM001.samples")`. One that is not good is not drawn."""

    def __init__(self, address: str) -> None:
        super().__init__(address, PlotCanvas())
        self._curve = self._canvas.curve("ink", 1)
        self._drawn: object = None

    def points(self) -> tuple[Floats, Floats]:
        """The indices and the values that are drawn."""
        indices, values = self._curve.getData()
        return indices, values

    def _follow(self, record: Record) -> None:
        value, trouble = self._reading(record)
        if (drawn := (record.time, trouble, self._canvas.following)) == self._drawn:
            return
        self._drawn = drawn
        values = numpy.asarray(value if isinstance(value, numpy.ndarray) and not trouble else (), float)
        indices = numpy.arange(len(values), dtype=float)
        self._canvas.show_along(0, max(len(values) - 1, 1))
        if (size := len(values) // (2 * _POINTS)) > 1:  # more than the screen has pixels: keep each bin's extremes
            starts = numpy.arange(0, len(values), size)
            extremes = (numpy.minimum.reduceat(values, starts), numpy.maximum.reduceat(values, starts))
            indices, values = numpy.repeat(indices[starts], 2), numpy.column_stack(extremes).ravel()
        self._curve.setData(indices, values, connect="finite")
        self._canvas.fit(values)
        self._canvas.say(trouble and f"{trouble} {record.quality_reason}".rstrip())
        self._legend.say(self._names([(self.element, self._field_name)])[0])
