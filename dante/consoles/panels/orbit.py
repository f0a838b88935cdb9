"""The orbit: both planes along the beam's path, their RMS, and the difference from a reference."""

import math
import time
from collections.abc import Collection
from typing import Any

import numpy
import pyqtgraph
from PySide6.QtCore import QPointF, Qt
from PySide6.QtWidgets import QWidget

from dante.consoles.instruments.group_activity import GroupActivity
from dante.consoles.panels.base import Panel
from dante.consoles.state.element_index import ElementIndex
from dante.consoles.state.sample_buffer import Floats
from dante.consoles.widgets.basic import RIGHT, ElidedLabel, Label, Segments, button, clock, column, row
from dante.consoles.widgets.number_text import NO_VALUE
from dante.consoles.widgets.plot_canvas import PlotCanvas
from dante.consoles.widgets.theme import colour, current_theme

_SCALES = [step * 10.0**power for power in range(-2, 4) for step in (1, 2, 5)][
    2:
]  # from 0.05 mm, so that noise looks like noise


class Plane(QWidget):
    """One plane: a stem at each monitor, and a cross where one has no good reading."""

    def __init__(self, title: str, names: list[str], along: Floats) -> None:
        super().__init__()
        self.values = numpy.full(len(along), math.nan)
        self.figures = ElidedLabel(tone="ink")
        self.figures.setAlignment(RIGHT)
        self.canvas = canvas = PlotCanvas()
        self._names, self._along = names, along
        self._scale = _SCALES[0]
        self._crossed: object = None
        self._stem_places, self._stem_ends = numpy.repeat(along, 2), numpy.zeros(2 * len(along))
        margin = 0.03 * (along[-1] - along[0]) or 1.0
        self._ends = (float(along[0] - margin), float(along[-1] + margin))
        canvas.curve("faint", 1).setData(numpy.array(self._ends), numpy.zeros(2))
        self._line = canvas.curve("muted", 1.2)
        self._stems = canvas.curve("accent", 5 if len(along) <= 60 else 2)
        self._crosses = pyqtgraph.ScatterPlotItem(symbol="x", size=9, pen=None)
        canvas.plotItem.addItem(self._crosses)
        top = row(Label(title, "muted"), self.figures, grow=self.figures)
        self.setLayout(column(top, canvas, spacing=0, grow=canvas))

    def draw(self, values: Floats) -> None:
        self.values, good = values, numpy.isfinite(values)
        self._stem_ends[1::2] = numpy.where(good, values, 0)
        self._stems.setData(self._stem_places, self._stem_ends, connect="pairs", skipFiniteCheck=True)
        self._line.setData(self._along, values, connect="finite")
        if (crossed := (good.tobytes(), current_theme())) != self._crossed:
            self._crossed = crossed
            self._crosses.setData(self._along[~good], numpy.zeros((~good).sum()), brush=colour("warning"))
        known = values[good]
        if len(known):
            worst = int(numpy.abs(self._stem_ends).argmax()) // 2
            rms, peak = math.sqrt(known @ known / len(known)), self._stem_ends[2 * worst + 1]
            self.figures.say(f"RMS {rms:.3f} mm     peak {peak:+.3f} mm at {self._names[worst]}")
            if not 0.25 * self._scale < abs(peak) <= self._scale:
                self._scale = next((scale for scale in _SCALES if scale >= 1.15 * abs(peak)), _SCALES[-1])
        else:
            self.figures.say(f"RMS {NO_VALUE}")
        self.canvas.show_along(*self._ends)
        self.canvas.show_between(-1.1 * self._scale, 1.1 * self._scale)

    def nearest(self, scene_point: QPointF) -> int:
        return int(numpy.abs(self._along - self.canvas.box.mapSceneToView(scene_point).x()).argmin())


class OrbitPanel(Panel):
    """`orbit` shows all position monitors, and `orbit:location=TM` those that a search finds."""

    name = "orbit"
    dante_icon = "orbit"
    dante_many = True

    @classmethod
    def dante_suits(cls, catalogue: ElementIndex) -> bool:
        return bool(catalogue.of_class("BPM"))

    def dante_caption(self) -> str:
        return f"Orbit {self.dante_argument}".strip()

    def _monitors(self) -> list[tuple[str, float | None]]:
        """With their positions, and in that order if all have one."""
        catalogue = self.dante_session.catalogue
        names = catalogue.search(self.dante_argument) if self.dante_argument else catalogue.entries
        views = {name: self.dante_session.view(name) for name in names if catalogue.entries[name].code == "BPM"}
        found = [(name, view.static.get("position") if view else None) for name, view in views.items()]
        return found if any(at is None for _, at in found) else sorted(found, key=lambda each: each[1] or 0)

    def dante_foundation(self) -> object:
        return self._monitors()

    def dante_elements_shown(self) -> Collection[str]:
        return self._names

    def build(self) -> None:
        monitors = self._monitors()
        self._names = [name for name, _ in monitors]
        self._planes: list[Plane] = []
        if not monitors:
            self.add(Label("There is no beam position monitor to show.", "muted"))
            return
        placed = all(at is not None for _, at in monitors)
        along = numpy.array([at for _, at in monitors] if placed else range(1, len(monitors) + 1), float)
        self._reference: Floats | None = None
        self._drawn: object = None
        self._pointed: int | None = None
        self._mode = Segments(("absolute", "difference"), "absolute")
        self._mode.chosen.connect(self._choose_mode)
        self._about_reference = ElidedLabel("No reference", "muted")
        self._take = button("Take reference", self._take_reference, hint="Keep the present orbit to compare with.")
        self.add(row(self._mode, self._take, self._about_reference, grow=self._about_reference))
        self.add(GroupActivity(self.dante_session, self._names))
        for title in ("Horizontal (mm)", "Vertical (mm)"):
            self._planes.append(plane := Plane(title, self._names, along))
            plane.canvas.scene().sigMouseMoved.connect(lambda point, plane=plane: self._point_at(plane.nearest(point)))
            plane.canvas.scene().sigMouseClicked.connect(lambda click, plane=plane: self._open_monitor(plane, click))
            self.add(plane, stretch=1)
        self._count, self._detail = ElidedLabel(tone="muted", scale=0.9), ElidedLabel(tone="muted", scale=0.9)
        self._axis_title = "Position along the beam (m)" if placed else "Monitor's number"
        self._detail.setAlignment(RIGHT)
        self.add(row(self._count, self._detail, grow=self._detail))

    def _measure(self) -> Floats:
        """Both planes of one monitor come from one record."""
        lost = (math.nan, math.nan)
        records = map(vars, map(self.dante_session.record, self._names))
        return numpy.array(
            [(r.get("x", math.nan), r.get("y", math.nan)) if r["quality"] == "good" else lost for r in records]
        ).T

    def _take_reference(self) -> None:
        orbit = self._measure()
        if not (good := int(numpy.isfinite(orbit[0]).sum())):
            self.complain("No monitor has a good reading, so no reference was taken.")
            return
        self._reference = orbit
        self.dante_notice.hide()
        self._mode.light("difference")
        lacking = f" lacks {len(self._names) - good} monitors" if good < len(self._names) else ""
        self._about_reference.say(f"Reference of {clock(time.time())}{lacking}", "warning" if lacking else "muted")

    def _choose_mode(self, mode: str) -> None:
        if mode == "difference" and self._reference is None:
            self._take_reference()
        else:
            self._mode.light(mode)

    def _point_at(self, monitor: int) -> None:
        self._pointed = monitor

    def _open_monitor(self, plane: Plane, click: Any) -> None:
        if click.button() == Qt.MouseButton.RightButton:
            self.open(self._names[plane.nearest(click.scenePos())])

    def refresh(self) -> None:
        if not self._planes:
            return
        measured = self._measure()
        orbit = (
            measured - self._reference if self._reference is not None and self._mode.lit == "difference" else measured
        )
        if (drawn := (orbit.tobytes(), current_theme())) != self._drawn:
            self._drawn = drawn
            for plane, values in zip(self._planes, orbit, strict=True):
                plane.draw(values)
        good, all_ = int(numpy.isfinite(measured[0]).sum()), len(self._names)
        self._count.say(f"{good} of {all_} monitors", "muted" if good == all_ else "warning")
        for plane in self._planes:
            plane.canvas.say("" if good else f"No orbit: {self.read(self._names[0]).quality_reason or 'no readings'}")
        if self._pointed is None or not any(plane.canvas.underMouse() for plane in self._planes):
            self._detail.say(self._axis_title)
        else:
            (x, y), record = orbit[:, self._pointed], self.read(self._names[self._pointed])
            found = record.quality_reason or f"x {x:+.3f}  y {y:+.3f} mm"
            self._detail.say(f"{record.name}  {found}   (right-click opens it)")
