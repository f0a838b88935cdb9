"""The control system itself: every CPU, and the memory map."""

import contextlib
from itertools import groupby

from PySide6.QtCore import QRectF
from PySide6.QtGui import QPainter, QPaintEvent
from PySide6.QtWidgets import QPushButton, QWidget

from dante.client.reading.plant_status import CpuStatus, MapRegion, host_statuses, map_regions
from dante.consoles.panels.base import Panel
from dante.consoles.widgets.basic import CENTRE, ElidedLabel, Label, Segments, button, confirm, row, tip
from dante.consoles.widgets.table import Cell, Column, KeyedTable
from dante.consoles.widgets.theme import Tone, colour, font
from dante.errors import DanteError
from dante.mailbox.central import CpuState
from dante.mailbox.hosts import HostStatus, LinkState, link_problems
from dante.mailbox.layouts import CARON, KIB, MIB
from dante.mailbox.messages import printable

_CPU_COLUMNS = (
    Column("CPU", "console 100"),
    Column("ALIVE", "✖ BusError"),
    Column("Loops/s", "000000", right=True),
    Column("Inbox", "100%", right=True),
    Column("Outbox", "100%", right=True),
    Column("Running", "0", right=True),
    Column("Waiting", "0", right=True),
    Column("Notes", "", spare=True),
)
_MAP_COLUMNS = (
    Column("CPU", "CARON 2000"),
    Column("Offset", "0x00000000", right=True),
    Column("Size", "0000.0 KiB", right=True),
    Column("Part", ""),
)
_HOST_COLUMNS = (
    Column("Host", "crate10 (here)"),
    Column("Link", "✖ Unknown"),
    Column("Consoles", "100-199"),
    Column("Round trip", "000.0 ms", right=True),
    Column("Clock", "+000.00 s", right=True),
    Column("DEVILs", ""),
)
_LINK_TONES: dict[LinkState, Tone] = {LinkState.LINKED: "ink", LinkState.JOINING: "warning", LinkState.UNKNOWN: "muted"}
_TONES: dict[CpuState, Tone] = {
    CpuState.ALIVE: "ink",
    CpuState.NOT_INIT: "warning",
    CpuState.DEAD: "error",
    CpuState.BUS_ERROR: "error",
}


def _size(size: int) -> str:
    return f"{size / MIB:.1f} MiB" if size >= MIB else f"{size / KIB:.1f} KiB"


def _fill(fraction: float) -> Cell:
    return f"{fraction:.0%}", "warning" if fraction > 0.75 else "ink" if fraction else "faint", fraction


class _MapPicture(QWidget):
    """The map from left to right, to scale."""

    def __init__(self) -> None:
        super().__init__()
        self.regions: list[MapRegion] = []
        self.marked: MapRegion | None = None
        self.setFixedHeight(38)

    def paintEvent(self, event: QPaintEvent) -> None:
        if not self.regions:
            return
        scale = self.width() / (self.regions[-1].offset + self.regions[-1].size)

        def box(first: MapRegion, last: MapRegion) -> QRectF:
            width = (last.offset + last.size - first.offset) * scale
            return QRectF(first.offset * scale, 0, max(width - 1, 1), self.height())

        with QPainter(self) as painter:
            painter.setFont(font(0.9))
            painter.setPen(colour("ink"))
            for region in self.regions:
                painter.fillRect(box(region, region), colour("hover"))
            if self.marked is not None:
                marked = box(self.marked, self.marked)
                painter.fillRect(marked, colour("selection"))
                painter.fillRect(marked.adjusted(0, self.height() - 4, 0, 0), colour("accent"))
            for cpu, own in groupby(self.regions, lambda region: region.cpu):
                parts = list(own)
                if (whole := box(parts[0], parts[-1])).width() > painter.fontMetrics().horizontalAdvance("0000"):
                    painter.drawText(whole, CENTRE, str(cpu))


class SystemPanel(Panel):
    name = "system"
    dante_icon = "system"
    dante_margin = 8

    def dante_foundation(self) -> object:
        return None

    def build(self) -> None:
        self._statuses: dict[int, CpuStatus] = {}
        self._rates: dict[int, float] = {}
        self._details: dict[int, str] = {}
        self._surveyed_at = 0.0
        self._errand = ""
        self._cpus = KeyedTable[int](_CPU_COLUMNS, self._cpu_cells)
        self._map = KeyedTable[MapRegion](_MAP_COLUMNS, self._region_cells)
        self._picture = _MapPicture()
        self._host_statuses = {each.host: each for each in host_statuses(self.dante_session.reader)}
        self._hosts = KeyedTable[str](_HOST_COLUMNS, self._host_cells)
        self._pages = Segments(("CPUs", *["hosts"] * bool(self._host_statuses), "memory map"))
        self._pages.chosen.connect(self._show_page)
        self._summary = ElidedLabel(tone="muted")
        self._reset: QPushButton = button("Reset", lambda: self._ask(self._reset, "Reset"))
        self._restart: QPushButton = button("Restart", lambda: self._ask(self._restart, "Restart"))
        self._reset.setToolTip(tip("For experts: take the selected CPU out of BusError."))
        self._restart.setToolTip(tip("For experts: end the selected CPU's process and start it again."))
        self.add(row(self._pages, self._summary, self._reset, self._restart, grow=self._summary))
        page = QWidget()
        self.add(self._picture)
        page.setLayout(row(self._cpus, self._hosts, self._map))
        self.add(page, stretch=1)
        self._remarks = Label(tone="muted", wrap=True)
        self.add(self._remarks)

    def dante_turn_to(self, argument: str) -> None:
        pages = {"map": "memory map", "hosts": "hosts" if self._host_statuses else "CPUs"}
        self._show_page(pages.get(argument, "CPUs"))

    def _show_page(self, page: str) -> None:
        self._pages.light(page)
        self._cpus.setHidden(page != "CPUs")
        self._hosts.setHidden(page != "hosts")
        for part in (self._map, self._picture):
            part.setHidden(page != "memory map")

    def _cpu_cells(self, cpu: int) -> tuple[Cell, ...]:
        status, rate = self._statuses[cpu], self._rates.get(cpu)
        is_devil, is_gateway = status.role == "DEVIL", cpu in self._details
        notes = (
            "gateway" * is_gateway,
            "this console" * (cpu == self.dante_session.console.number),
            status.host and f"on {status.host}",
            status.user,
            f"{status.elements} element{'s' * (status.elements != 1)}" * is_devil,
            f"{status.restarts} restart{'s' * (status.restarts != 1)}" * bool(status.restarts),
            f"pid {status.pid}" * bool(status.pid),
        )
        return (
            f"{status.role} {cpu}",
            (status.state.value, _TONES[status.state]),
            "" if rate is None or is_gateway else f"{rate:.0f}",
            *(("", "") if cpu == CARON or is_gateway else (_fill(status.inbox_fill), _fill(status.outbox_fill))),
            *((str(count) * is_devil, "ink" if count else "faint") for count in (status.in_progress, status.waiting)),
            (", ".join(filter(None, notes)), "muted"),
        )

    def _host_cells(self, name: str) -> tuple[Cell, ...]:
        host: HostStatus = self._host_statuses[name]
        return name + " (here)" * host.here, (host.link.value, _LINK_TONES.get(host.link, "error")), *host.columns()

    def _region_cells(self, region: MapRegion) -> tuple[Cell, ...]:
        owner = self._statuses[region.cpu].role if region.cpu in self._statuses else "CPU"
        return f"{owner} {region.cpu}", f"0x{region.offset:08x}", _size(region.size), region.name

    def _take_survey(self) -> None:
        desk, before = self.dante_session, self._statuses
        elapsed, self._surveyed_at = desk.surveyed_at - self._surveyed_at, desk.surveyed_at
        self._statuses = {status.cpu: status for status in desk.cpus}
        self._details = desk.gateway_details
        self._rates = {
            cpu: (status.counter - before[cpu].counter) / elapsed
            for cpu, status in self._statuses.items()
            if cpu in before and before[cpu].pid == status.pid and status.counter >= before[cpu].counter
        }
        self._cpus.set_keys(list(self._statuses))
        self._cpus.refresh()
        self._host_statuses = {each.host: each for each in host_statuses(desk.reader)}
        self._hosts.set_keys(list(self._host_statuses))
        self._hosts.refresh()
        with contextlib.suppress(DanteError):
            self._picture.regions = map_regions(desk.reader)
        self._map.set_keys(self._picture.regions)
        self._picture.update()

    def refresh(self) -> None:
        if self._surveyed_at != self.dante_session.surveyed_at:
            self._take_survey()
        if self._picture.marked != self._map.current():
            self._picture.marked = self._map.current()
            self._picture.update()
        chosen = self._statuses.get(self._cpus.current() or 0) if self._pages.lit == "CPUs" else None
        said = "\n".join(map(printable, self._page_remarks()))
        self._remarks.say(said)
        self._remarks.setVisible(bool(said))
        allowed = self.dante_session.console.role == "expert" and not self._errand
        self._reset.setEnabled(allowed and chosen is not None and chosen.state is CpuState.BUS_ERROR)
        self._restart.setEnabled(allowed and chosen is not None and chosen.role != "console")
        alive = sum(status.state is CpuState.ALIVE for status in self._statuses.values())
        size = _size(sum(region.size for region in self._picture.regions))
        self._summary.say(self._errand or f"{alive} of {len(self._statuses)} CPUs Alive, map of {size}")

    def _page_remarks(self) -> list[str]:
        if self._pages.lit == "CPUs":
            return [f"{self._statuses[cpu].role}: {detail}" for cpu, detail in self._details.items()]
        return link_problems(self._host_statuses.values()) if self._pages.lit == "hosts" else []

    def _ask(self, pressed: QPushButton, deed: str) -> None:
        if (cpu := self._cpus.current()) is not None:
            confirm(pressed, f"{deed} {self._statuses[cpu].role} {cpu}", lambda: self._do(deed, cpu))

    def _do(self, deed: str, cpu: int) -> None:
        def ended(failure: str) -> None:
            self._errand = ""
            if failure and self.dante_session.is_open(self):
                self.complain(failure)

        console, self._errand = self.dante_session.console, f"{deed} of CPU {cpu} is under way"
        self.dante_notice.hide()
        self.dante_session.run_errand(lambda: (console.reset if deed == "Reset" else console.restart)(cpu), ended)
