import json
import os
import shutil
import signal
import subprocess
from pathlib import Path

import pytest

import dante
from dante.plant.running import find_running
from tests.harness import DANTE, WAIT_TIMEOUT, Plant, is_running, outcome, run, wait_for
from tests.system.journal import CLASSES, allow, begin

ELEMENTS = "name,devil,address,max\nQUATM001,300,sim,10\nJRNTM001,301,,\nHTRTM001,302,,\n"
HEATER = """
    from dante import Element, Reading
    from constants import WARM

    class Heater(Element, code="HTR", period=0.05):
        temperature = Reading(float)

        def control(self):
            self.temperature = WARM
"""


@pytest.fixture
def plant(make_plant):
    return make_plant(ELEMENTS, CLASSES | {"heater": HEATER, "constants": "WARM = 30"})


def pids(plant):
    return {row["cpu"]: row["pid"] for row in json.loads(plant.cli("status", "--json").stdout) if row["cpu"] >= 200}


def foreground(plant):
    process = plant.spawn([*DANTE, "up"], stderr=subprocess.PIPE)
    assert any("is up" in line for line in process.stderr)
    return process


def test_ctrl_c_leaves_no_process_and_no_map(plant):
    supervisor = foreground(plant)
    running, map_path = pids(plant), Path(find_running(plant.folder).map)
    supervisor.send_signal(signal.SIGINT)
    assert supervisor.wait(WAIT_TIMEOUT) == 0
    assert not any(map(is_running, running.values()))
    assert not map_path.exists()
    assert "is not running" in plant.cli("status", check=False).stderr


def test_kill_9_leaves_no_orphan_not_even_a_frozen_one_and_a_changed_plant_starts_at_once(plant):
    supervisor = foreground(plant)
    running, console = pids(plant), plant.connect()
    os.kill(running[300], signal.SIGSTOP)
    supervisor.kill()
    supervisor.wait()
    wait_for(lambda: not any(map(is_running, running.values())))
    plant.write("elements.csv", "name,devil,address\nCHHTM009,305,sim\n")
    plant.cli("up", "--detach")
    assert plant.cli("get", "CHHTM009.current").stdout == "0.0\n"
    wait_for(lambda: outcome(console.send("SETT", "CHHTM009", 0)) == "done")


def test_a_second_start_is_refused_and_a_copy_of_the_folder_is_another_plant(plant, tmp_path):
    before = pids(plant.up())
    for arguments in (["up"], ["up", "--detach"]):
        refused = plant.cli(*arguments, check=False)
        assert (refused.returncode, "already running" in refused.stderr) == (1, True)
    with Plant(shutil.copytree(plant.folder, tmp_path / "copy")) as copy:
        with pytest.raises(dante.PlantError, match="not running"):
            copy.connect()
        copy.cli("down")
        run(copy.up().connect(), "SETT", "QUATM001", 0.5)
    assert (pids(plant), plant.connect().get("QUATM001.current")) == (before, 0)


def test_a_devil_maps_its_own_window_and_carons_bell_and_nothing_else(plant):
    path = find_running(plant.up().folder).map
    ranges = [line.split()[0] for line in Path(f"/proc/{plant.pid(301)}/maps").read_text().splitlines() if path in line]
    sizes = sorted(int(end, 16) - int(start, 16) for start, end in (text.split("-") for text in ranges))
    assert sizes == [os.sysconf("SC_PAGESIZE"), 3 << 20]
    places = sorted(plant.map().central.directory().places.values(), key=lambda place: place.offset)
    assert [place.offset for place in places] == [4 << 20, *(place.offset + place.size for place in places[:-1])]


def test_reload_restarts_only_the_devils_concerned(plant):
    console = plant.up().connect()
    ticket, vector, before = begin(plant, console, "JRNTM001", "ramp"), console.vector("QUA*.current"), pids(plant)

    def restarted():
        nonlocal before
        plant.cli("reload")
        was, before = before, pids(plant)
        return {cpu for cpu in was.keys() | before.keys() if was.get(cpu) != before.get(cpu)}

    assert restarted() == set()
    plant.write("classes/constants.py", "WARM = 40")
    assert (restarted(), console.get("HTRTM001.temperature")) == ({302}, 40)
    run(console, "SETT", "QUATM001", 0.5)
    plant.write("elements.csv", ELEMENTS.replace("300,sim,10", "310,sim,0.7") + "CHHTM001,310,sim,\n")
    assert restarted() == {300, 310}
    assert (console.get("QUATM001.current"), vector.get().tolist(), console.get("CHHTM001.state")) == (0.5, [0.5], "on")
    assert outcome(console.send("SETT", "QUATM001", 1)) == "outOfLimits"
    plant.write("elements.csv", "name,devil\nJRNTM001,301\n")
    assert restarted() == {302, 310}
    assert outcome(console.send("SETT", "QUATM001", 0)) == "badElementName"
    with pytest.raises(dante.UnknownNameError):
        console.get("QUATM001.current")
    allow(plant, "ramp")
    assert outcome(ticket) == "done"


def test_a_faulty_change_is_refused_and_does_not_even_reach_a_devil_that_restarts(plant):
    console, before = plant.up().connect(), pids(plant)
    for file, text, said in [
        ("plant.toml", 'name = "test"\n[alive]\ntimeout = 9.0', "timeout has changed"),
        ("elements.csv", ELEMENTS + "QUATM01,300,sim,\n", "elements.csv, line 5: QUATM01 has 7 characters"),
        ("classes/constants.py", "import os\nos._exit(7)", "ended the process, with status 7"),
        ("classes/constants.py", "WARM = (", "classes/constants.py, line 1"),
    ]:
        plant.write(file, text)
        refused = plant.cli("reload", check=False)
        assert (refused.returncode, said in refused.stderr, "was not changed" in refused.stderr) == (1, True, True)
    assert pids(plant) == before
    plant.kill(302)
    plant.wait_until_alive()
    assert console.get("HTRTM001.temperature") == 30


def test_a_window_grows_to_what_its_records_need(plant):
    console = plant.up().connect()
    plant.write(
        "classes/heater.py",
        HEATER.replace("Reading(float)", "Reading(float, length=300_000)").replace("= WARM", "= [WARM] * 9"),
    )
    plant.reload()
    assert console.get("HTRTM001.temperature").tolist() == [30] * 9


def test_a_devil_that_keeps_dying_is_named_and_the_rest_runs(plant):
    plant.write("classes/heater.py", HEATER.replace("self.temperature = WARM", "import os; os._exit(9)"))
    failed = plant.cli("up", "--detach", check=False)
    assert (failed.returncode, "DEVIL 302 did not come up" in failed.stderr) == (1, True)
    run(plant.connect(), "SETT", "JRNTM001", 1)
    delays = [
        line.split()[-2] for line in (plant.folder / "data/dante.log").read_text().splitlines() if "Restarting" in line
    ]
    assert delays[:3] == ["0.1", "0.2", "0.4"]
