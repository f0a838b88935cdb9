"""A plant and its host: other accounts, limits on open files, Pythons that lack functions, and its own output."""

import json
import os
import re
import resource
import signal
import socket
import subprocess
import time
from datetime import datetime

import pytest
from typer.testing import CliRunner

import dante
from dante.cli import app
from dante.mailbox import layouts
from tests.harness import DANTE, WAIT_TIMEOUT, Plant, dante_command, frozen, is_running, outcome, run, wait_for
from tests.network import Network

ELEMENTS = "name,devil,address,slew\nQUATM001,300,sim,1000\n"
# Anybody but root can only check that the files stay their own.
OWNER = 12345 if os.geteuid() == 0 else os.geteuid()
# The other account may read everything, because Python and DANTE may be installed in root's home.
_READS_ALL = ["--inh-caps=+dac_read_search", "--ambient-caps=+dac_read_search"]
AS_OWNER = ["setpriv", f"--reuid={OWNER}", f"--regid={OWNER}", "--clear-groups", *_READS_ALL] * (os.geteuid() == 0)
SUDO = os.environ | {"SUDO_USER": "carla"}


def give_away(folder):
    for path in [folder, *folder.rglob("*")]:
        os.chown(path, OWNER, -1)


def foreign_files(folder):
    return [path for path in folder.rglob("*") if path.lstat().st_uid != OWNER]


def actions(plant):
    rows = map(json.loads, plant.printed("log", "--json").splitlines())
    return [(row["code"], row["user"]) for row in rows if row["kind"] == "action"]


def test_what_root_does_to_a_running_plant_reaches_it_and_leaves_the_owner_s_files(make_plant):
    plant = make_plant(ELEMENTS)
    give_away(plant.folder)
    subprocess.run([*AS_OWNER, *DANTE, "up", "--detach"], cwd=plant.folder, check=True, capture_output=True)
    for command in (["user", "add", "anna"], ["stars", "key", "term1"], ["new-class", "HTR"], ["reload"]):
        plant.cli(*command, input="secret", env=SUDO)
    assert foreign_files(plant.folder) == []
    (plant.folder / "data" / "running.json").rename(plant.folder / "running.json")  # as if the disk had refused it
    assert "already running" in plant.cli("up", "--detach", check=False).stderr
    (plant.folder / "running.json").replace(plant.folder / "data" / "running.json")
    assert outcome(plant.connect().send("SETT", "QUATM001", 1)) == "accessDenied"
    run(plant.connect(user="anna", code="secret"), "SETT", "QUATM001", 1)
    os.kill(plant.supervisor_pid(), signal.SIGKILL)
    plant.down()
    assert foreign_files(plant.folder) == []
    assert not (plant.folder / "data" / "store.sqlite-wal").exists()
    assert actions(plant)[1:] == [("userAdded", "carla"), ("keyMade", "carla"), ("reload", "carla"), ("login", "anna")]


def test_a_plant_that_root_sets_up_and_runs_leaves_the_owner_s_files(tmp_path):
    give_away(tmp_path)
    dante_command("init", tmp_path / "plant")
    with Plant(tmp_path / "plant") as plant:
        settings = (plant.folder / "plant.toml").read_text()
        plant.write("plant.toml", settings + '[link]\nurl = "nats://127.0.0.1:4222"\n')
        plant.cli("link", "init", env=SUDO)
        plant.write("plant.toml", settings)
        started = plant.cli("up", "--detach", env=SUDO)
        assert ("while root runs it" in started.stderr) == (os.geteuid() == 0)
        plant.cli("down", env=SUDO)
        assert foreign_files(tmp_path) == []
        assert actions(plant) == [("credentialsMade", "carla"), ("up", "carla"), ("down", "carla")]


@pytest.fixture(scope="module")
def plant(make_module_plant):
    return make_module_plant(ELEMENTS).up()


@pytest.fixture
def console(plant):
    with dante.connect(plant.folder) as console:
        yield console


@pytest.mark.parametrize("content", ["", '{"format": 1, "users": [{"name": "an', '{"format": 1, "users": {}}', None])
def test_users_that_cannot_be_read_never_mean_no_users(plant, console, content):
    path = plant.folder / "users.json"
    path.symlink_to("unmounted/users.json") if content is None else path.write_text(content)
    try:
        wait_for(lambda: outcome(console.send("SETT", "QUATM001", 0)) == "accessDenied", timeout=10)
        assert (console.may("STOP", "QUATM001"), outcome(console.send("STOP", "QUATM001"))) == (True, "done")
    finally:
        path.unlink()
    wait_for(lambda: outcome(console.send("SETT", "QUATM001", 0)) == "done")


@pytest.mark.parametrize("command", ["status", "reload"])
def test_a_plant_that_another_version_has_started_is_named_as_that(plant, monkeypatch, command):
    monkeypatch.setattr(layouts, "FORMAT_VERSION", layouts.FORMAT_VERSION + 1)
    result = CliRunner().invoke(app, [command, "--plant", str(plant.folder)])
    assert result.exit_code == 1
    assert re.search("another version of DANTE.*`dante down`", f"{result.exception} {result.output}")


def test_what_people_do_is_in_the_log_with_their_names(plant, console, monkeypatch):
    monkeypatch.setenv("SUDO_USER", "carla")
    before = len(actions(plant))
    console.restart(300)
    plant.wait_until_alive()
    plant.cli("user", "add", "anna", "--role", "expert", input="secret")
    assert plant.cli("reset", 300, "--user", "anna", input="guess", check=False).returncode == 1
    console.login("anna", "secret")
    console.restart(300)
    console.logout()
    plant.wait_until_alive()

    settings = (plant.folder / "plant.toml").read_text()
    try:
        for name in ("plant.toml", "users.json"):  # as on a lost mount
            (plant.folder / name).unlink()
        wait_for(lambda: "users.json has gone" in (plant.folder / "data" / "dante.log").read_text())
        assert outcome(console.send("SETT", "QUATM001", 0)) == "accessDenied"
    finally:
        plant.write("plant.toml", settings)
    wait_for(lambda: outcome(console.send("SETT", "QUATM001", 0)) == "done")
    assert actions(plant)[before:] == [
        *[("restart", "carla"), ("userAdded", "carla"), ("loginRefused", "anna")],
        *[("login", "anna"), ("restart", "anna"), ("logout", "anna")],
        *[("usersUnreadable", None), ("userRemoved", None)],
    ]
    assert "action  Ordered a restart of DEVIL 300.  (anna)" in plant.printed("log", "--user", "anna")


def test_a_user_of_whom_the_running_plant_has_not_learnt_is_no_success(plant, monkeypatch):
    monkeypatch.setattr("dante.cli.user._SUPERVISOR_TIMEOUT", 0.1, raising=False)
    monkeypatch.setattr("dante.plant.actions._TIMEOUT", 0.1, raising=False)
    with frozen(plant.supervisor_pid()):
        result = CliRunner().invoke(app, ["user", "add", "ben", "--plant", str(plant.folder)], input="secret")
    wait_for(plant.map().central.has_users.load)
    plant.printed("user", "remove", "ben")
    assert "the running plant has not taken that up" in str(result.exception)


def test_a_reload_is_no_restart_and_one_that_is_interrupted_says_that_it_goes_on(plant):
    def restarts():
        return [cpu["restarts"] for cpu in json.loads(plant.printed("status", "--json")) if cpu["cpu"] == 300]

    before, old = restarts(), plant.pid(300)
    plant.write("elements.csv", ELEMENTS.replace("1000", "999"))
    with frozen(old):  # the supervisor thaws it in order to end it, and so has the request by then
        reloading = plant.spawn([*DANTE, "reload"], stderr=subprocess.PIPE)
        with frozen(plant.pid(200)):  # the command cannot see the new DEVIL Alive
            wait_for(lambda: not is_running(old))
            reloading.send_signal(signal.SIGINT)
            said = reloading.communicate(timeout=WAIT_TIMEOUT)[1]
    plant.wait_until_alive()
    assert restarts() == before
    assert (reloading.returncode != 0, "goes on applying the change" in said) == (True, True), said


def test_a_reload_to_a_store_that_does_not_work_says_so(plant):
    settings = (plant.folder / "plant.toml").read_text()
    plant.write("plant.toml", f'{settings}[logger]\nstore = "postgresql:///dante?host={plant.folder}"\n')
    said = plant.cli("reload").stderr
    plant.write("plant.toml", settings)
    plant.reload()
    assert "the log and the archive are not being stored" in said


def test_what_people_do_on_another_host_is_in_the_centre_s_log(tmp_path, monkeypatch):
    monkeypatch.setenv("SUDO_USER", "carla")
    with Network(tmp_path, ELEMENTS, {"crate1": [300]}) as network:
        crate = network.up()["crate1"]
        wait_for(lambda: ("up", "carla@crate1") in actions(network.centre))
        crate.connect().restart(300)
        crate.down()
        assert actions(network.centre)[2:] == [("restart", "carla@crate1"), ("down", "carla@crate1")]


def test_a_python_that_was_built_for_an_old_linux_starts_and_stops_a_plant(make_plant, tmp_path):
    missing = "os.memfd_create, os.pidfd_open, signal.pidfd_send_signal, fcntl.F_OFD_SETLK, fcntl.F_OFD_GETLK"
    (tmp_path / "sitecustomize.py").write_text(f"import fcntl, os, signal\ndel {missing}, os.P_PIDFD, os.getrandom\n")
    plant, old = make_plant(ELEMENTS), os.environ | {"PYTHONPATH": str(tmp_path)}
    plant.cli("up", "--detach", env=old)
    processes = [plant.supervisor_pid(), plant.pid(200), plant.pid(300)]
    plant.cli("down", env=old)
    assert not any(map(is_running, processes))


METER = """
    from dante import Element, Reading

    class Meter(Element, code="MTR", period=0.5):
        value = Reading(float)

        def control(self):
            self.port.write("hello")
            self.value = 1
"""


def test_the_soft_limit_on_open_files_is_raised_and_too_low_a_hard_one_is_refused_by_name(make_plant):
    def up(soft, hard):
        limit = lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard))  # noqa: E731
        return plant.cli("up", "--detach", check=False, preexec_fn=limit)

    servers = [socket.create_server(("127.0.0.1", 0)) for _ in range(60)]
    rows = [f"MTRTM{i:03},300,tcp://127.0.0.1:{server.getsockname()[1]}\n" for i, server in enumerate(servers)]
    plant = make_plant("name,devil,address\n" + "".join(rows), {"meter": METER})
    try:
        refusal = up(48, 48).stderr
        assert "DEVIL 300 has 60 connections, and a process may have only 48 open files" in refusal
        assert up(48, 1000).returncode == 0
        vector = plant.connect().vector("MTR*.value")
        wait_for(lambda: vector.get().tolist() == [1] * 60)
    finally:
        for server in servers:
            server.close()


FLOODS = """
    import itertools, os
    from pathlib import Path
    from dante import DeviceError, Element, Reading

    class Floods(Element, code="FLD", period=0.002):
        turns = Reading(int)

        def __init__(self):
            self.count = itertools.count()

        def control(self):
            turn = next(self.count)
            print("." * 1000)
            if turn == 1000:
                Path("flooded").touch()
            if Path("beneath-python").exists():
                Path("beneath-python").unlink()
                os.write(1, b"x" * (30 << 20))
            if turn % 4 == 0:
                raise KeyError("one line")
            if turn % 4 == 1:
                raise KeyError("another line")
            if turn % 4 == 2:
                raise DeviceError("a loose cable")
"""


def test_a_driver_that_floods_fills_neither_the_disk_nor_the_consoles_and_the_times_are_in_utc(make_plant):
    plant, began = make_plant("name,devil\nFLDTM001,300\n", {"floods": FLOODS}), time.time()
    path = plant.folder / "data" / "dante.log"
    plant.cli("up", "--detach", env=os.environ | {"TZ": "JST-9"})
    wait_for((plant.folder / "flooded").exists)
    text, minutes = path.read_text(), 1 + (time.time() - began) // 60
    assert 2 <= text.count("Traceback") <= 2 * minutes
    assert (len(text) < minutes * (600 << 10), "It writes too much" in text) == (True, True)
    stamps = re.findall(r"^(\S+) DEVIL 300: FLDTM001", text, re.MULTILINE)
    assert began - 1 < datetime.fromisoformat(stamps[0]).timestamp() < time.time()
    told = [row["text"] for row in plant.log() if "FLDTM001" in row["text"]]
    assert (len(told) < 20, "fails on and off" in told[-1]) == (True, True), told

    (plant.folder / "beneath-python").touch()
    wait_for(lambda: "The lines before this one are in dante.log.1" in path.read_text())
    assert all(file.stat().st_size <= 10 << 20 for file in path.parent.glob("dante.log*"))
