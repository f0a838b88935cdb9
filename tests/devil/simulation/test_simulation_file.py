"""The file in which the shipped classes' simulated hardware keeps its state."""

import errno
import os

import pytest

from dante import PlantError
from dante.devil.simulation.simulation_file import SIMULATION_FORMAT, SimulationFile
from dante.plant import memory_fallback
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


def test_a_full_disk_keeps_a_file_of_format_2_whole_until_it_takes_the_converted_one(tmp_path, monkeypatch):
    def replace_only_in_memory(source, target):
        if "simulation.bin" in str(target):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        replace(source, target)

    for name in ("data", "memory"):
        (tmp_path / name).mkdir()
    monkeypatch.setattr(memory_fallback, "MEMORY_FOLDER", tmp_path / "memory")
    path, old, replace = (
        SimulationFile.path(tmp_path),
        (RELEASED / "plant/data/simulation.bin").read_bytes(),
        os.replace,
    )
    path.write_bytes(old)
    with monkeypatch.context() as full_disk:
        full_disk.setattr(os, "replace", replace_only_in_memory)
        SimulationFile.add_slots(tmp_path, [], {})
    assert path.read_bytes() == old
    assert 12.5 in map(abs, SimulationFile(tmp_path).port("QUATM001", "MG1").settings.read(12))
    SimulationFile.move_to_disk(tmp_path)
    assert not os.listdir(tmp_path / "memory")
    assert 12.5 in map(abs, SimulationFile(tmp_path).port("QUATM001", "MG1").settings.read(12))
