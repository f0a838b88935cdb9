"""Everything Qt. What this module exports is public: the bases of a plant's own panels, and the instruments."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from dante.consoles.instruments.activity import Activity
    from dante.consoles.instruments.dials import Knob, Slider
    from dante.consoles.instruments.indicators import Lamp, Meter, Readout
    from dante.consoles.instruments.plots import StripChart, WaveformPlot
    from dante.consoles.instruments.setpoint_field import SetpointField
    from dante.consoles.instruments.switches import CommandButton, Switch
    from dante.consoles.panels.base import ElementPanel, Panel

__all__ = [
    "Activity",
    "CommandButton",
    "ElementPanel",
    "Knob",
    "Lamp",
    "Meter",
    "Panel",
    "Readout",
    "SetpointField",
    "Slider",
    "StripChart",
    "Switch",
    "WaveformPlot",
]

# Imported at first use: `display` and `libraries` must work where Qt cannot be loaded.
_HOMES = {
    "instruments.activity": ("Activity",),
    "instruments.dials": ("Knob", "Slider"),
    "instruments.indicators": ("Lamp", "Meter", "Readout"),
    "instruments.plots": ("StripChart", "WaveformPlot"),
    "instruments.setpoint_field": ("SetpointField",),
    "instruments.switches": ("CommandButton", "Switch"),
    "panels.base": ("ElementPanel", "Panel"),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for home, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"{__name__}.{home}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
