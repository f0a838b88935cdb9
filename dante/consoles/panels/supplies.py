"""The operator's panels for magnet supplies, kickers and RF stations."""

from dante.consoles.instruments.dials import Knob, Slider
from dante.consoles.instruments.indicators import Lamp, Readout
from dante.consoles.instruments.plots import StripChart
from dante.consoles.instruments.setpoint_field import SetpointField
from dante.consoles.instruments.switches import CommandButton, Switch
from dante.consoles.panels.base import ElementPanel
from dante.consoles.widgets.containers import column, row
from dante.consoles.widgets.labels import Label, as_words


class _SupplyPanel(ElementPanel):
    """What the three panels share."""

    def _add_setting(self, readback: str) -> None:
        """Add the readback, the setpoint, the knob and the slider, which are in the same places on each panel."""
        name, record = self.element, self.read(self.element)
        measured = (Label(as_words(readback), "muted"), Readout(f"{name}.{readback}", large=True))
        numbers = column(*measured, None, Label("Setpoint", "muted"), row(SetpointField(name), None), spacing=2)
        self.add(row(numbers, Knob(name, readback=readback), grow=numbers))
        if vars(record).get("max") is not None:
            self.add(Slider(name, readback=readback))

    def _add_chart(self, readback: str) -> None:
        self.add(StripChart(f"{self.element}.{readback}", f"{self.element}.setpoint"), stretch=1)


class MagnetPanel(_SupplyPanel):
    """A magnet supply: its current, state, power, polarity, slew rate and cycle."""

    code = "MG1"
    dante_icon = "magnet"

    def build(self) -> None:
        name, fields = self.element, vars(self.read(self.element))
        self._add_setting("current")
        self.add_row("Voltage", Readout(f"{name}.voltage"))
        self.add_row("State", Lamp(f"{name}.state"), None, CommandButton("Reset fault", name, "RSET"))
        if str(fields.get("address")).startswith("fastps:"):
            self.add_row("Status", Readout(f"{name}.supply_status"))
        self.add_row("Power", Switch(name, "POWR", confirm=True))
        if fields.get("unipolar"):
            self.add_row("Polarity", Switch(name, "POLA", confirm=True))
        self.add_row("Slew", SetpointField(name, "SLEW"), None, CommandButton("Cycle", name, "CYCL", confirm=True))
        self._add_chart("current")


class KickerPanel(_SupplyPanel):
    """A kicker: its voltage, power, mode and delay, a single shot, and its flags."""

    code = "KCK"
    dante_icon = "pulse"

    def build(self) -> None:
        name = self.element
        self._add_setting("voltage")
        self.add_row("Power", Switch(name, "POWR", confirm=True))
        self.add_row("Mode", Switch(name, "MODE"))
        self.add_row("Delay", SetpointField(name, "DELY"))
        self.add_row("Pulses", Readout(f"{name}.pulses"), None, CommandButton("Fire once", name, "TRIG"))
        self.add_heading("Service")
        for flag, service in {"remote": "RMTE", "online": "ONLN", "bypass": "BYPS"}.items():
            self.add_row(as_words(flag), Switch(name, service, shows=flag, confirm=True))


class RfPanel(_SupplyPanel):
    """An RF station: its voltage, state and power."""

    code = "RFS"
    dante_icon = "wave"

    def build(self) -> None:
        self._add_setting("voltage")
        self.add_row("State", Lamp(f"{self.element}.state"))
        self.add_row("RF power", Switch(self.element, "SWTC", confirm=True))
        self._add_chart("voltage")
