"""The two tutorials on the demo ring. Their code and commands run as they stand in the pages."""

import re
from pathlib import Path
from types import SimpleNamespace

import numpy
import pytest

from dante.demo.plant_files import write_plant
from tests.harness import Plant, wait_for, wait_for_archive
from tests.manual import examples, run_commands


@pytest.fixture(scope="module")
def running_demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    write_plant(folder)
    with Plant(folder) as plant:
        yield plant.up()


@pytest.fixture
def demo(running_demo, tmp_path, monkeypatch):
    """The demo with beam in it, for a user who works in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("DANTE_PLANT", str(running_demo.folder))
    monkeypatch.setenv("MPLBACKEND", "Agg")
    console = running_demo.connect()
    wait_for(lambda: console.get("DCTSR001.current") > 1 and not console.vector("BPM*.x").not_good(), "the beam")
    return running_demo


def wait_for_new_orbit(monitors):
    """Wait for an orbit that the model has computed from the present currents.

    Noise changes every monitor at each step of the model. The first two changes may be from steps that began earlier.
    """
    for _ in range(3):
        previous = monitors.get()
        wait_for(lambda previous=previous: (monitors.get() != previous).all(), "a new orbit")


def rms(orbit):
    return numpy.sqrt(numpy.mean(orbit**2))


def test_the_measured_response_matrix_corrects_the_orbit_and_the_dataset_undoes_that(demo):
    imports, *steps = examples("python", "response-matrix")
    script = {}
    exec(imports, script)
    # The page waits for a fixed time, which is too short on a busy machine.
    script["time"] = SimpleNamespace(sleep=lambda seconds: wait_for_new_orbit(script["monitors"]))
    for step in steps:
        exec(step, script)

    assert rms(script["before"]) == pytest.approx(0.7, abs=0.05)
    assert rms(script["after"]) < 0.015
    with numpy.load("response.npz") as saved:
        assert saved["response"].shape == (len(saved["monitors"]), len(saved["correctors"])) == (24, 12)
    assert Path("response.png").read_bytes().startswith(b"\x89PNG")

    console = demo.connect()
    wait_for(lambda: not any(console.read(name).owner for name in console.names("CHH*")), "the release")
    assert console.vector("CHH*.setpoint").get().any()
    (commands,) = examples("sh", "response-matrix")
    assert "SETT CHHSR012" in run_commands(demo, commands)
    assert not console.vector("CHH*.setpoint").get().any()


def test_the_plot_of_the_pressure_shows_the_loss_of_the_beam_and_the_log_its_cause(demo):
    lose_beam, quick_look, find_cause, export, inject = examples("sh", "pressure-history")
    console = demo.connect()
    for gauge in console.names("VUG*"):
        wait_for_archive(console, f"{gauge}.pressure")
    wait_for(lambda: console.history("VUGSR004.pressure").values[-1] > 1e-9, "the pressure with beam")
    run_commands(demo, lose_beam)
    wait_for(lambda: console.history("VUGSR004.pressure").values[-1] < 5e-10, "the pressure without beam")
    assert "mbar" in run_commands(demo, quick_look)

    script = {}
    for step in examples("python", "pressure-history"):
        exec(step, script)
    lines = script["axes"].get_lines()
    assert [line.get_label() for line in lines] == [f"{gauge}.pressure" for gauge in console.names("VUG*")]
    pressures = lines[-1].get_ydata()
    assert pressures[-1] < 5e-10 < 1e-9 < numpy.nanmax(pressures)
    assert Path("pressure.png").read_bytes().startswith(b"\x89PNG")

    cause_then_alarm = re.compile("SWTC RFSSR001 off.*DCTSR001.current", re.DOTALL)
    wait_for(lambda: cause_then_alarm.search(run_commands(demo, find_cause)), "the alarm in the log")
    run_commands(demo, export)
    assert "VUGSR004.pressure" in Path("pressure.csv").read_text()
    run_commands(demo, inject)
    wait_for(lambda: console.get("DCTSR001.current") > 1, "the new beam")
