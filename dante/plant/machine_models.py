"""Models of the machine: plug-ins that compute what simulated sensors see, from the simulated supplies' values.

A package declares one as an entry point in the group `dante.models`, which names a class like `MachineModel`. A plant
chooses it by the entry point's name, with `model` under [simulation].
"""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Protocol

from dante.errors import PlantError


class MachineModel(Protocol):
    """What the supervisor needs from a model. It runs the model itself as `python -m MODULE FOLDER SEED`.

    Attributes:
        module: That module's name.
        devices: The name and the class code of each simulated device that the model uses.
        presets: By device, its settings when the simulated hardware is first made.
    """

    module: str
    devices: Sequence[tuple[str, str]]
    presets: Mapping[str, Sequence[float]]

    def readiness(self, folder: Path) -> Callable[[], bool]:
        """Return a test of whether a model that starts now has run long enough for every sensor to have been read."""


def _entry_points() -> Any:
    from importlib.metadata import entry_points  # slow to import, and most plants have no model

    return entry_points(group="dante.models")


def checked_model_name(name: object) -> object:
    """Return the setting `model` unchanged. Raises ValueError if no installed model has that name."""
    installed = sorted(_entry_points().names)
    if name is not None and name not in installed:
        raise ValueError(f"it should be {' or '.join(map(repr, installed)) or 'left out, as no model is installed'}")
    return name


def load_model(name: str) -> MachineModel:
    """Import and create the installed model with this name. Raises PlantError."""
    try:
        model: MachineModel = _entry_points()[name].load()()
    except Exception as error:  # a broken plug-in must not take a running plant down at a reload
        raise PlantError(f"plant.toml: the model {name} under [simulation] cannot be loaded: {error!r}.") from None
    return model
