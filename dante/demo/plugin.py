"""The demo's model as a plug-in. `pyproject.toml` declares it as the entry point `thomx`."""

from collections.abc import Callable
from pathlib import Path

from dante.demo.devices import BEAM_CURRENT, CYCLE_SECONDS, all_devices
from dante.devil.simulation.simulation_file import SimulationFile

# Long enough for the DEVILs to have read every sensor once.
_WARM_UP_SECONDS = 0.6


class ThomxModel:
    """The ThomX storage ring, as a `dante.plant.machine_models.MachineModel`."""

    module = "dante.demo.ring"

    def __init__(self) -> None:
        self.devices = [(device.name, device.code) for device in all_devices()]
        self.presets = {device.name: device.preset for device in all_devices() if device.preset}

    def readiness(self, folder: Path) -> Callable[[], bool]:
        signal = SimulationFile(folder).port(BEAM_CURRENT, "BCM").environment
        enough = signal.write_count() + _WARM_UP_SECONDS / CYCLE_SECONDS
        return lambda: signal.write_count() >= enough
