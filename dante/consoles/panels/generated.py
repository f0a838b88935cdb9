"""The operator's panel for a class that has none of its own, made from the description in the map."""

from PySide6.QtWidgets import QWidget

from dante.consoles.instruments.dials import Knob, Slider
from dante.consoles.instruments.indicators import Lamp, Readout
from dante.consoles.instruments.plots import StripChart, WaveformPlot
from dante.consoles.instruments.service_form import ServiceForm
from dante.consoles.instruments.setpoint_field import SetpointField
from dante.consoles.instruments.switches import CommandButton, Switch
from dante.consoles.panels.base import ElementPanel
from dante.consoles.panels.table import readbacks
from dante.consoles.widgets.basic import Label, worded
from dante.mailbox.descriptions import NUMERIC, Service
from dante.mailbox.messages import DEMAND, RELEASE, RESERVE, STOP

_MOST_BUTTONS = 4


class GeneratedPanel(ElementPanel):
    def build(self) -> None:
        name, view = self.element, self.dante_session.view(self.element)
        assert view is not None
        described = view.element_class
        services = [
            each for each in described.services if each.code not in (STOP, RELEASE, RESERVE, DEMAND) and not each.expert
        ]
        controls = [(service, self._control(service)) for service in services]
        # A field or a switch shows what it sets, so that reading needs no row of its own.
        covered = {service.sets for service, control in controls if isinstance(control, SetpointField)}
        for service, control in controls:
            reading = view.reading(service.sets)
            if isinstance(control, Switch) and reading and set(reading.choices) == set(service.parameters[0].choices):
                covered.add(service.sets)
        main = [field for field in readbacks(described) if field.type in NUMERIC and not field.is_array]
        for field in main:
            self.add(Label(field.description or worded(field.name), "muted", wrap=True))
            self.add(Readout(f"{name}.{field.name}", large=True))
        for field in described.readings:
            if field not in main and field.name not in covered and not field.is_array:
                shown = Lamp if field.type in ("enum", "bool") else Readout
                self.add_row(worded(field.name), shown(f"{name}.{field.name}"))
        if controls:
            self.add_heading("Commands")
        for service, control in controls:
            self.add_row(worded(service.sets) or service.code, control)
            if service.bounded and isinstance(control, SetpointField):
                readback = main[0].name if main and main[0].unit == service.bounded.unit else ""
                if None in service.limits(service.bounded, view.static):
                    self.add_row("", Knob(name, readback=readback))
                else:
                    self.add(Slider(name, readback=readback))
        for field in described.readings:
            if field.is_array:
                self.add(WaveformPlot(f"{name}.{field.name}"), stretch=1)
        if main:
            self.add(StripChart(*(f"{name}.{field.name}" for field in main)), stretch=1)

    def _control(self, service: Service) -> QWidget:
        if not service.parameters:
            text = service.description.rstrip(".")
            # What a service of an unknown class does cannot be judged here, so none goes on a single click.
            return CommandButton(text if 0 < len(text) <= 28 else "Send", self.element, service.code, confirm=True)
        first, *others = service.parameters
        if not any(each.required for each in others):
            if first.type in NUMERIC and not first.is_array and service.sets:
                return SetpointField(self.element, service.code)
            if first.type == "bool" or 0 < len(first.choices) <= _MOST_BUTTONS:
                return Switch(self.element, service.code, confirm=True)
        return ServiceForm(self.element, service, vars(self.read(self.element)))
