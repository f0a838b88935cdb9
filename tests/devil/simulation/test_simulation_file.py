"""The file in which the shipped classes' simulated hardware keeps its state."""

import pytest

from dante import PlantError
from dante.devil.simulation.simulation_file import SIMULATION_FORMAT, SimulationFile
from tests.released.surface import HERE as RELEASED


def test_simulated_hardware_of_another_format_is_refused_and_kept(tmp_path):
    (tmp_path / "data").mkdir()
    SimulationFile.add_slots(tmp_path, [("QUATM001", "MG1")], {})
    path = SimulationFile.path(tmp_path)
    path.write_bytes(newer := path.read_bytes().replace(b"SIM%c" % SIMULATION_FORMAT, b"SIM\x7f"))
    with pytest.raises(PlantError, match="is damaged or from"):
        SimulationFile.add_slots(tmp_path, [("QUATM002", "MG1")], {})
    assert path.read_bytes() == newer


def test_a_file_of_format_2_is_converted_with_all_that_it_holds(tmp_path):
    (tmp_path / "data").mkdir()
    old = (RELEASED / "plant/data/simulation.bin").read_bytes()
    SimulationFile.path(tmp_path).write_bytes(old + b"TORN")
    assert SimulationFile.add_slots(
        tmp_path, [("Q" * 48, "MG1"), ("QUATM001", "MG1")], {"Q" * 48: [3], "QUATM001": [4]}
    )
    file = SimulationFile(tmp_path)
    assert 12.5 in map(abs, file.port("QUATM001", "MG1").settings.read(12))
    assert file.port("KCKTM001", "KCK").settings.write_count() > 0
    assert file.port("Q" * 48, "MG1").settings.read(1) == (3,)
    assert not SimulationFile.add_slots(tmp_path, [("QF1", "MG1")], {})
