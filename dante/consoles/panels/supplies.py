"""The operator's panels for magnet supplies, kickers and RF stations."""

from collections.abc import Callable
from functools import partial

from PySide6.QtWidgets import QWidget

from dante.consoles.instruments.dials import Knob, Slider
from dante.consoles.instruments.indicators import Lamp, Readout
from dante.consoles.instruments.plots import StripChart
from dante.consoles.instruments.setpoint_field import SetpointField
from dante.consoles.instruments.switches import CommandButton, Switch
from dante.consoles.panels.base import ElementPanel
from dante.consoles.widgets.containers import column, row
from dante.consoles.widgets.labels import Label, as_words


class _SupplyPanel(ElementPanel):
    """What the three panels share. A bound element may lack any reading or service, which is then left out."""

    def _has(self, name: str) -> bool:
        """Whether the element has a reading of this name, or a service with this code."""
        view = self.dante_session.view(self.element)
        return bool(
            view and (not view.element_class.is_bound or view.reading(name) or view.element_class.service(name))
        )

    def _add_row_of(self, title: str, **makers: Callable[[], QWidget]) -> None:
        """Add a row with a widget for each of the named readings and services that the element has."""
        if widgets := [make() for name, make in makers.items() if self._has(name)]:
            self.add_row(title, widgets[0], *([None, *widgets[1:]] if widgets[1:] else ()))

    def _add_setting(self, readback: str) -> None:
        """Add the readback, the setpoint, the knob and the slider, which are in the same places on each panel."""
        name, record = self.element, self.read(self.element)
        readback = readback if self._has(readback) else ""
        measured = (Label(as_words(readback), "muted"), Readout(f"{name}.{readback}", large=True)) if readback else ()
        if not self._has("SETT"):
            self.add(column(*measured, spacing=2))
            return
        numbers = column(*measured, None, Label("Setpoint", "muted"), row(SetpointField(name), None), spacing=2)
        self.add(row(numbers, Knob(name, readback=readback), grow=numbers))
        if vars(record).get("max") is not None:
            self.add(Slider(name, readback=readback))

    def _add_chart(self, readback: str) -> None:
        if addresses := [f"{self.element}.{field}" for field in (readback, "setpoint") if self._has(field)]:
            self.add(StripChart(*addresses), stretch=1)


class MagnetPanel(_SupplyPanel):
    """A magnet supply: its current, state, power, polarity, slew rate and cycle."""

    code = "MG1"
    dante_icon = "magnet"

    def build(self) -> None:
        name, fields = self.element, vars(self.read(self.element))
        self._add_setting("current")
        self._add_row_of("Voltage", voltage=lambda: Readout(f"{name}.voltage"))
        reset = partial(CommandButton, "Reset fault", name, "RSET")
        self._add_row_of("State", state=lambda: Lamp(f"{name}.state"), RSET=reset)
        if str(fields.get("address")).startswith("fastps:") or "supply_status.channel" in fields:
            self.add_row("Status", Readout(f"{name}.supply_status"))
        self._add_row_of("Power", POWR=lambda: Switch(name, "POWR", confirm=True))
        if fields.get("unipolar"):
            self.add_row("Polarity", Switch(name, "POLA", confirm=True))
        elif "polarity_switch.channel" in fields:
            self.add_row("Polarity", Lamp(f"{name}.polarity_switch"))
        cycle = partial(CommandButton, "Cycle", name, "CYCL", confirm=True)
        self._add_row_of("Slew" if self._has("SLEW") else "", SLEW=lambda: SetpointField(name, "SLEW"), CYCL=cycle)
        self._add_chart("current")


class KickerPanel(_SupplyPanel):
    """A kicker: its voltage, power, mode and delay, a single shot, and its flags."""

    code = "KCK"
    dante_icon = "pulse"

    def build(self) -> None:
        name = self.element
        self._add_setting("voltage")
        self._add_row_of("Power", POWR=lambda: Switch(name, "POWR", confirm=True))
        self._add_row_of("Mode", MODE=lambda: Switch(name, "MODE"))
        self._add_row_of("Delay", DELY=lambda: SetpointField(name, "DELY"))
        fire = partial(CommandButton, "Fire once", name, "TRIG")
        self._add_row_of("Pulses", pulses=lambda: Readout(f"{name}.pulses"), TRIG=fire)
        if self._has("RMTE"):
            self.add_heading("Service")
            for flag, service in {"remote": "RMTE", "online": "ONLN", "bypass": "BYPS"}.items():
                self.add_row(as_words(flag), Switch(name, service, shows=flag, confirm=True))


class RfPanel(_SupplyPanel):
    """An RF station: its voltage, state and power."""

    code = "RFS"
    dante_icon = "wave"

    def build(self) -> None:
        self._add_setting("voltage")
        self._add_row_of("State", state=lambda: Lamp(f"{self.element}.state"))
        self._add_row_of("RF power", SWTC=lambda: Switch(self.element, "SWTC", confirm=True))
        self._add_chart("voltage")
