import json
import os
import signal
import subprocess

import pytest

from dante.plant import running
from tests.harness import DANTE, WAIT_TIMEOUT, Plant, dante_command, outcome, wait_for

SAMPLER = """
    from dante import Element, Reading, service

    class Sampler(Element, code="SMP"):
        note = Reading(str)
        trace = Reading(float, length=8, unit="V")
        unset = Reading(float)

        def control(self):
            self.trace = [1.5, float("nan")]

        @service("NOTE")
        def keep(self, text: str):
            self.note = text
"""


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cli") / "my plant"
    dante_command("init", folder)
    with Plant(folder, classes={"sampler": SAMPLER}) as made:
        rows = "SMPTM001,300,,,,,\nWGLE*001,301,sim,,,,\nWGLEA001,301,sim,,,,\n"
        made.write("elements.csv", (folder / "elements.csv").read_text() + rows)
        assert "5 elements (4 simulated) on 2 DEVILs" in made.cli("check").stdout
        made.cli("up", "--detach")
        yield made


def test_up_returns_when_all_is_alive(plant):
    found = {row["cpu"]: row for row in json.loads(plant.cli("status", "--json").stdout)}
    assert all(found[cpu]["state"] == "Alive" and found[cpu]["pid"] == plant.pid(cpu) for cpu in (200, 300, 301))


def test_init_overwrites_nothing(plant):
    before = (plant.folder / "elements.csv").read_text()
    assert "a plant already" in dante_command("init", plant.folder, check=False).stderr
    assert (plant.folder / "elements.csv").read_text() == before


def test_send_waits_for_the_end_and_get_prints_the_bare_value(plant):
    plant.cli("send", "SETT", "QUATM001", "-12.5")
    assert plant.cli("get", "QUATM001.current").stdout == "-12.5\n"
    found = json.loads(plant.cli("get", "quatm001.current", "--json").stdout)
    assert (found["value"], found["unit"], found["quality"], found["simulated"]) == (-12.5, "A", "good", True)
    assert any(line["kind"] == "command" and line["text"].endswith("SETT QUATM001 -12.5") for line in plant.log())
    assert all({"time", "kind", "text"} <= line.keys() for line in plant.log())


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ("send SETT QUATM001 101", "outOfLimits"),
        ("send SETT QUATM01 1", "badElementName: There is no element QUATM01. Did you mean QUATM001?"),
        ("get QUATM001.curent", "Did you mean current?"),
        ("list NOSUCH*", "No element matches"),
        ("watch QUA*.nothing", "has no field nothing"),
        ("explain outOfLimit", "Did you mean outOfLimits?"),
        ("reset 355", "no CPU 355"),
        ("send QUATM001 SETT 1", "comes first: SETT QUATM001"),
        ("send RELE WGL*", "badElementName: WGL* stands for 2 elements, and `dante send` takes one name"),
        ("get WGL*", "WGL* stands for 2 elements, so it needs a field"),
        ("measure WGL*", "takes one element's name, and no pattern"),
        ("set QUATM001 5", "it has no = and no value. Write it like QUATM001=12.5"),
        ("run nothing", "There is no sequence nothing. `dante run` lists"),
    ],
)
def test_an_error_names_its_cause_and_exits_1(plant, arguments, said):
    failed = plant.cli(*arguments.split(), check=False)
    assert (failed.returncode, failed.stdout) == (1, "")
    assert said in failed.stderr


@pytest.mark.parametrize(("word", "said"), [("start", "`dante up`"), ("stop", "`dante send STOP NAME`")])
def test_a_word_from_other_programs_leads_to_ours(word, said):
    failed = dante_command(word, check=False)
    assert (failed.returncode, said in failed.stderr) == (2, True)


def test_text_stays_text_and_json_stays_json(plant):
    text = 'a "b"\n\x1b[2J[red]°'
    plant.cli("send", "NOTE", "SMPTM001", text)
    record = json.loads(plant.cli("get", "SMPTM001", "--json").stdout, parse_constant=pytest.fail)
    assert (record["note"], record["trace"], record["unset"]) == (text, [1.5, None], None)
    assert plant.cli("get", "SMPTM001.note").stdout == r'a "b"\n\x1b[2J[red]°' + "\n"
    assert "\x1b" not in plant.cli("log").stdout + plant.cli("list").stdout


def test_an_exact_name_wins_over_a_pattern_and_simulation_shows(plant):
    assert [line[:8] for line in plant.cli("list", "WGL*").stdout.splitlines()] == ["WGLE*001", "WGLEA001"]
    listed = plant.cli("list", "WGLE*001").stdout
    assert ("WGLEA001" in listed, "[simulated]" in listed, "POWR on|standby|off" in listed) == (False, True, True)


def test_watch_prints_each_change_and_ctrl_c_on_send_stops_the_ramp(plant):
    watch = plant.spawn([*DANTE, "watch", "CHH*.current"])
    assert "CHHTM001 current=0 A" in watch.stdout.readline()
    send = plant.spawn([*DANTE, "send", "CYCL", "CHHTM001", "20"], stderr=subprocess.PIPE)
    assert any("running CYCL" in line and "current=0 A" not in line for line in watch.stdout)
    for process in (send, watch):
        process.send_signal(signal.SIGINT)
    assert (send.wait(WAIT_TIMEOUT), watch.wait(WAIT_TIMEOUT), send.stderr.read()[:7]) == (1, 0, "stopped")
    assert plant.cli("get", "CHHTM001.busy").stdout == "false\n"


def test_stop_takes_a_pattern(plant):
    with plant.connect() as console:
        tickets = [console.send("CYCL", name, 20) for name in ("CHHTM001", "QUATM001")]
        wait_for(lambda: console.get("CHHTM001.busy") and console.get("QUATM001.busy"))
        assert plant.cli("send", "STOP", "*TM001").stdout == "done: 3 elements\n"
        assert [outcome(ticket) for ticket in tickets] == ["stopped", "stopped"]


def test_explain_gives_the_action_for_dantes_codes_and_the_plants_own(plant):
    assert "RELE NAME force" in dante_command("explain", "elementReserved").stdout
    plant.write("errors.csv", "name,description,action\novenOpen,The door is open.,Close it.\n")
    assert "Close it." in plant.cli("explain", "ovenOpen").stdout


def test_a_plant_is_found_by_option_environment_or_current_folder(plant, tmp_path):
    wanted = ("get", "QUATM001.state")
    elsewhere = os.environ | {"DANTE_PLANT": str(tmp_path)}
    assert dante_command("--plant", plant.folder, *wanted, env=elsewhere).stdout == "on\n"
    assert dante_command(*wanted, env=os.environ | {"DANTE_PLANT": str(plant.folder)}).stdout == "on\n"
    assert dante_command(*wanted, cwd=plant.folder).stdout == "on\n"
    assert "has no plant.toml" in dante_command(*wanted, cwd=plant.folder, env=elsewhere, check=False).stderr


def test_with_none_of_these_it_is_the_users_only_running_plant(plant, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # Other tests' plants run too, so the choice is tested on a list that holds only this one.
    own = running.find_running(plant.folder)
    wait_for(lambda: own in running.running_plants())
    monkeypatch.setattr(running, "running_plants", lambda: [own])
    assert running.find_folder(None) == plant.folder
    for found, said in (([own, own], "Several plants"), ([], "no plant is running")):
        monkeypatch.setattr(running, "running_plants", lambda found=found: found)
        with pytest.raises(running.PlantError, match=said):
            running.find_folder(None)
