"""A plant whose `data/` is full or read-only. Each test runs in a process that has small file systems of its own."""

import functools
import os
import signal
import socket
import subprocess
import sys
from pathlib import Path

from chaos.disks import Disk, in_own_namespace
from chaos.processes import ROOT
from dante.plant.gateway_states import read_gateway_states
from tests.harness import DANTE, Plant, dante_command, frozen, run, wait_for

ELEMENTS = "name,devil,address,slew\nQUATM001,300,sim,1000\nOVNTM001,301,sim,\n"
OVEN = """
    from dante import Element, Reading, Simulator, service

    class Dial(Simulator):
        setting = "0"

        def reply(self, line):
            if line == "?":
                return self.setting
            self.setting = line

    class Oven(Element, code="OVN", period=0.05, simulator=Dial):
        setting = Reading(float)

        def control(self):
            print("reading the oven", "." * 5000)
            self.setting = float(self.port.query("?"))

        @service("SETT")
        def set_dial(self, setting: float):
            self.port.write(str(setting))
"""


def with_own_disks(scenario):
    """Makes a test of a function that takes a folder."""

    @functools.wraps(scenario)
    def test(tmp_path):
        call = f"import pathlib, {scenario.__module__} as it; it.{scenario.__name__}.__wrapped__(pathlib.Path.cwd())"
        search_path = {"PYTHONPATH": str(ROOT)}
        command = in_own_namespace([sys.executable, "-c", call])
        result = subprocess.run(command, cwd=tmp_path, env=os.environ | search_path, capture_output=True, text=True)
        assert result.returncode == 0, result.stdout + result.stderr

    return test


def settings_of(console):
    return wait_for(lambda: [console.get("QUATM001.setpoint"), console.get("OVNTM001.setting")])


def set_both(console, value):
    for name in ("QUATM001", "OVNTM001"):
        run(console, "SETT", name, value)


@with_own_disks
def test_on_a_full_disk_a_plant_starts_takes_commands_reloads_and_stops_and_loses_nothing(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        stars = f'[stars]\nlisten = "127.0.0.1"\nport = {probe.getsockname()[1]}'
    disk = Disk(tmp_path / "data")
    with Plant(tmp_path, ELEMENTS, {"oven": OVEN}, stars) as plant:
        plant.write("stars/allow.cfg", "127.0.0.1\n")
        disk.fill()
        started = plant.cli("up", "--detach")
        assert "the log and the archive are not being stored" in started.stderr, started.stderr
        assert [gateway.state for gateway in read_gateway_states(tmp_path)] == ["Alive"]
        with frozen(plant.supervisor_pid()):
            console = plant.connect()
            set_both(console, 3)
        plant.write("elements.csv", ELEMENTS + "CHHTM001,302,sim,1000\n")
        assert plant.reload() == {"restarted": [], "added": [302], "removed": []}
        run(console, "SETT", "CHHTM001", 1)
        plant.kill(301)
        assert settings_of(console) == [3, 3]
        plant.down()

        disk.free()
        assert settings_of(plant.up().connect()) == [3, 3]
        done = [row["text"][4:] for row in plant.log() if row.get("outcome") == "done"]
        assert done == ["SETT QUATM001 3", "SETT OVNTM001 3", "SETT CHHTM001 1"], done


@with_own_disks
def test_simulated_hardware_goes_on_when_its_disk_fills_or_becomes_read_only(tmp_path):
    disk = Disk(tmp_path / "data")
    with Plant(tmp_path, ELEMENTS, {"oven": OVEN}) as plant:
        set_both(console := plant.up().connect(), 2)
        disk.fill()
        plant.write("elements.csv", ELEMENTS + "".join(f"CHHTM{number:03},302,sim,1000\n" for number in range(20)))
        plant.reload()
        run(console, "SETT", "CHHTM019", 1)
        assert settings_of(console) == [2, 2]
        set_both(console, 4)
        disk.free()
        plant.down()

        disk.remount("ro")
        console = plant.up().connect()
        assert settings_of(console) == [4, 4]
        set_both(console, 5)
        os.kill(plant.supervisor_pid(), signal.SIGKILL)
        plant.reap()
        assert settings_of(plant.up().connect()) == [5, 5]


@with_own_disks
def test_a_subcommand_that_cannot_write_says_so_and_leaves_no_half_of_a_file(tmp_path):
    disk, plant = Disk(tmp_path / "disk"), Plant(tmp_path / "disk" / "plant", ELEMENTS)
    disk.fill()
    for command in (["user", "add", "anna"], ["stars", "key", "term1"]):
        refused = plant.cli(*command, input="secret", check=False)
        assert (refused.returncode, "No space left" in refused.stderr) == (1, True), refused.stderr
    assert dante_command("init", tmp_path / "disk" / "new", check=False).returncode == 1
    files = sorted(path.name for path in (tmp_path / "disk").rglob("*") if path.is_file())
    assert files == ["ballast", "elements.csv", "plant.toml"], files
    with Path("/dev/full").open("w") as output:
        listed = subprocess.run([*DANTE, "explain", "logGap"], stdout=output, stderr=subprocess.PIPE, text=True)
    assert (listed.returncode, listed.stderr) == (1, "The command has failed: No space left on device.\n")
