"""The instruments that draw curves: `StripChart` and `WaveformPlot`."""

import math
import time
from functools import partial

import numpy
import pyqtgraph
from PySide6.QtWidgets import QPushButton, QSizePolicy

from dante.client import Record
from dante.consoles.instruments.base import Instrument
from dante.consoles.state.archived_history import ArchivedHistory, step_line
from dante.consoles.state.sample_buffer import Floats, SampleBuffer
from dante.consoles.state.session import REFRESH_SECONDS
from dante.consoles.widgets.containers import column, row
from dante.consoles.widgets.inputs import button, show_below, temporary_menu
from dante.consoles.widgets.labels import ElidedLabel
from dante.consoles.widgets.number_text import LeastDecimals
from dante.consoles.widgets.plot_canvas import CurveName, PlotCanvas

_HOUR, _DAY = 3600, 86_400
_KEPT_SECONDS = _HOUR
_SPANS = (60, 600, _HOUR, 8 * _HOUR, _DAY, 7 * _DAY)
_MAX_POINTS = 1200
_PENS = (("ink", 1.6), ("accent", 1.2), ("muted", 1.6), ("faint", 1.2))  # the tone and width of each curve


def _span_text(seconds: float) -> str:
    if seconds > _HOUR:
        return f"{seconds / _HOUR:g} h" if seconds <= _DAY else f"{seconds / _DAY:g} days"
    return f"{seconds / 60:g} min" if seconds >= 60 else f"{seconds:g} s"


class _Plot(Instrument):
    """An instrument made of a title line, with an optional button at its right, and a canvas below."""

    def __init__(self, address: str, canvas: PlotCanvas, *buttons: QPushButton) -> None:
        super().__init__(address)
        self._canvas = canvas
        self._legend = ElidedLabel(tone="muted", scale=0.9)
        self.setLayout(column(row(self._legend, *buttons, grow=self._legend), canvas, spacing=0, grow=canvas))
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)

    def _title_and_names(self, sources: list[tuple[str, str]]) -> tuple[str, list[str]]:
        """Describe some readings. Returns a title with the words that they share, and for each its other words."""
        descriptions = [self._describing_words(element, field) for element, field in sources]
        shared = [len(set(words)) == 1 for words in zip(*descriptions, strict=True)]
        title = " ".join(word for word, is_shared in zip(descriptions[0], shared, strict=True) if word and is_shared)
        names = [
            " ".join(word for word, is_shared in zip(words, shared, strict=True) if word and not is_shared)
            for words in descriptions
        ]
        return f"Values {title}" if title.startswith("in ") else title, names

    def _describing_words(self, element: str, field: str) -> list[str]:
        """Return a reading's element, field, unit and SIM tag. On the element's own panel, its name is left out."""
        view, unit = self.dante_session.view(element), ""
        if view and (reading := view.reading(field)):
            unit = f"in {reading.unit}" if reading.unit else ""
        elif view:
            unit = "(no such reading)"
        is_own_panel = getattr(self.dante_host, "element", None) == element
        return ["" if is_own_panel else element, field, unit, self._sim_tag(element)]


class StripChart(_Plot):
    """Draws up to four readings against time: `StripChart("DCTTM001.current", seconds=600)`.

    A constant is a flat line, and a value that is not good leaves a gap. The chart keeps an hour of samples, also
    while it is covered. Older ones come from the archive, as far back as the chart is dragged.

    Args:
        *addresses: One to four readings, each as `ELEMENT.field`.
        seconds: How far back it shows at first, from 1 to 3600. The operator can choose another span.
        log: Whether the vertical scale is logarithmic. A value that is not above zero then leaves a gap.

    Raises:
        ValueError: If the number of addresses or `seconds` is outside its range.
    """

    dante_keeps_history = True
    _archive_points = 4 * _MAX_POINTS
    _has_time_axis = True

    def __init__(self, *addresses: str, seconds: float = 60, log: bool = False) -> None:
        if not 1 <= len(addresses) <= len(_PENS) or not 1 <= seconds <= _KEPT_SECONDS:
            raise ValueError(f"a strip chart takes 1 to {len(_PENS)} addresses, and 1 to {_KEPT_SECONDS} seconds")
        self._span_button = button(
            f"{_span_text(seconds)} ▾", self._offer_spans, "quiet", "How far back the chart goes"
        )
        canvas = PlotCanvas(pyqtgraph.DateAxisItem() if self._has_time_axis else None)
        super().__init__(addresses[0], canvas, self._span_button)
        self._seconds, self._log = seconds, log
        self._sources = [(name.upper(), field) for name, _, field in (address.partition(".") for address in addresses)]
        self._sample_buffers = [SampleBuffer(round(_KEPT_SECONDS / REFRESH_SECONDS)) for _ in addresses]
        self._archives = [ArchivedHistory(".".join(source), self._archive_points) for source in self._sources]
        self._curves = [self._canvas.add_curve(tone, width) for tone, width in _PENS[: len(addresses)]]
        self._curves[0].setZValue(1)
        self._drawn_at = -math.inf
        self._canvas.y_axis.setLogMode(log)
        self._canvas.view_box.setMouseEnabled(y=False)
        self._canvas.view_box.sigRangeChangedManually.connect(self._draw_soon)

    def points(self, line: int = 0) -> tuple[Floats, Floats]:
        """Return the points of one curve as they are drawn.

        Args:
            line: The position of the curve's address among `addresses`, from 0.

        Returns:
            An array of Unix times and an array of values, which has NaN in the gaps.
        """
        times, values = self._curves[line].getData()
        return times, 10**values if self._log else values

    def dante_elements(self) -> list[str]:
        return [element for element, _ in self._sources]

    def dante_recent_samples(self, seconds: float) -> tuple[Floats, Floats]:
        """Return the times and values of the first reading in the last `seconds`."""
        return self._sample_buffers[0].since(time.time() - seconds, _MAX_POINTS)

    def _offer_spans(self) -> None:
        menu = temporary_menu(self)
        for seconds in _SPANS:
            menu.addAction(_span_text(seconds), partial(self._set_span, seconds))
        if (host := self.dante_host) is not None:
            pair = ",".join(".".join(source) for source in self._sources[:2])
            menu.addSeparator()
            menu.addAction("Against another reading", lambda: host.open_requested.emit(f"versus:{pair}"))
        show_below(menu, self._span_button)

    def _set_span(self, seconds: float) -> None:
        self._seconds, self._drawn_at, self._canvas.following = seconds, -math.inf, True
        self._span_button.setText(f"{_span_text(seconds)} ▾")

    def _draw_soon(self) -> None:
        self._drawn_at = -math.inf

    def _show_record(self, record: Record) -> None:
        now = time.time()
        for (element, field), samples in zip(self._sources, self._sample_buffers, strict=True):
            source = self.dante_session.record(element)
            value = vars(source).get(field) if source.quality == "good" else None
            if not isinstance(value, int | float) or (self._log and not value > 0):
                samples.append(now, math.nan)
            else:
                samples.append(now, math.log10(value) if self._log else value)
        # Drawing before the chart has moved by a pixel or two would show nothing new.
        has_moved = abs(now - self._drawn_at) >= min(self._seconds / 400, 1)
        is_due = has_moved or any(archive.has_new_samples for archive in self._archives)
        if is_due and not self.visibleRegion().isEmpty():
            self._drawn_at = now
            self._draw(now)

    def _curve_points(self, line: int, start: float, end: float, now: float) -> tuple[Floats, Floats]:
        """Join the archived samples to the chart's own, at the time where its own begin."""
        samples = self._sample_buffers[line]
        joint = min(samples.oldest_time, end)
        times, values = step_line(*self._archives[line].between(self.dante_session.folder, start, joint, now), joint)
        if self._log:
            values = numpy.log10(numpy.where(values > 0, values, math.nan))
        own_times, own_values = samples.since(start, _MAX_POINTS)
        shown = own_times <= end
        return numpy.append(numpy.maximum(times, start), own_times[shown]), numpy.append(values, own_values[shown])

    def _archive_note(self) -> str:
        return "The archive cannot be read." if any(archive.failed for archive in self._archives) else ""

    def _draw(self, now: float) -> None:
        canvas = self._canvas
        start, end = (now - self._seconds, now) if canvas.following else canvas.view_box.viewRange()[0]
        lines = [self._curve_points(line, start, end, now) for line in range(len(self._sources))]
        for curve, (times, values) in zip(self._curves, lines, strict=True):
            curve.setData(times, values, connect="finite")
        canvas.show_notice(self._archive_note())
        canvas.set_x_range(now - self._seconds, now)
        decimals = None if isinstance(self._decimals, LeastDecimals) else self._decimals
        min_span = 0.0 if decimals is None else 20 * 10.0**-decimals  # so that noise looks small
        canvas.fit_y_range(numpy.concatenate([values for _, values in lines]), 1.0 if self._log else min_span)
        title, names = self._title_and_names(self._sources)
        self._legend.show_text(title)
        if len(names) > 1:
            last_values = (float(values[-1]) if len(values) else math.nan for _, values in lines)
            canvas.name_curves(list(map(CurveName, names, (tone for tone, _ in _PENS), last_values)))


class WaveformPlot(_Plot):
    """Draws an array reading against its index: `WaveformPlot("SCPTM001.samples")`. One that is not good is not drawn.

    Args:
        address: The reading, as `ELEMENT.field`.
    """

    def __init__(self, address: str) -> None:
        super().__init__(address, PlotCanvas())
        self._curve = self._canvas.add_curve("ink", 1)
        self._drawn: object = None

    def points(self) -> tuple[Floats, Floats]:
        """Return the indices and the values as they are drawn. A long array is reduced to its peaks."""
        indices, values = self._curve.getData()
        return indices, values

    def _show_record(self, record: Record) -> None:
        value, problem = self._value_and_problem(record)
        if (drawn := (record.time, problem, self._canvas.following)) == self._drawn:
            return
        self._drawn = drawn
        values = numpy.asarray(value if isinstance(value, numpy.ndarray) and not problem else (), float)
        indices = numpy.arange(len(values), dtype=float)
        self._canvas.set_x_range(0, max(len(values) - 1, 1))
        if (bin_size := len(values) // (2 * _MAX_POINTS)) > 1:  # more values than pixels: keep each bin's extremes
            starts = numpy.arange(0, len(values), bin_size)
            extremes = (numpy.minimum.reduceat(values, starts), numpy.maximum.reduceat(values, starts))
            indices, values = numpy.repeat(indices[starts], 2), numpy.column_stack(extremes).ravel()
        self._curve.setData(indices, values, connect="finite")
        self._canvas.fit_y_range(values)
        self._canvas.show_notice(f"{problem} {record.quality_reason}".rstrip() if problem else "")
        self._legend.show_text(self._title_and_names([(self.element, self._field_name)])[0])
