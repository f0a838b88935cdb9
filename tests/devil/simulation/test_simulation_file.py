"""The file in which the shipped classes' simulated hardware keeps its state."""

import pytest

from dante import PlantError
from dante.devil.simulation.simulation_file import SIMULATION_FORMAT, SimulationFile


def test_simulated_hardware_of_another_format_is_refused_and_kept(tmp_path):
    (tmp_path / "data").mkdir()
    SimulationFile.add_slots(tmp_path, [("QUATM001", "MG1")], {})
    path = SimulationFile.path(tmp_path)
    path.write_bytes(newer := path.read_bytes().replace(b"SIM%c" % SIMULATION_FORMAT, b"SIM\x7f"))
    with pytest.raises(PlantError, match="is damaged or from"):
        SimulationFile.add_slots(tmp_path, [("QUATM002", "MG1")], {})
    assert path.read_bytes() == newer
