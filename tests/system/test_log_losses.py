"""A wrong clock, a full disk and a crash, against real processes: nothing is lost, or the log says so."""

import contextlib
import os
import resource
import shutil
import signal
import sqlite3
import time
from pathlib import Path

import pytest

from dante.store.queries import query_store
from tests.harness import is_running, run, wait_for, wait_for_archive, wait_for_message
from tests.system import test_log
from tests.system.test_log import LOGGER, await_commit, burst, commands

REGISTER = f"""{test_log.REGISTER}
        def __init__(self):
            self.value = 0
"""
ELEMENTS = "name,devil,value.high\nREGTM001,300,1000\n"
POST_MORTEM = '[post_mortem.trip]\nelements = ["REGTM001"]\nbefore = 600\nalarms = ["REG*.value"]\nafter = {}\n'
YEAR = 365 * 86_400
# The time of day of a plant's processes is ahead by the seconds to which a link points.
SET_CLOCK = """
import os, time
_real = time.time_ns
time.time_ns = staticmethod(lambda: _real() + int(os.readlink({link!r})) * 10**9)
time.time = staticmethod(lambda: time.time_ns() / 1e9)
"""


@pytest.fixture
def set_clock(tmp_path, monkeypatch):
    def set_clock(seconds):
        (tmp_path / "new").symlink_to(str(seconds))
        (tmp_path / "new").replace(tmp_path / "ahead")

    set_clock(0)
    (tmp_path / "sitecustomize.py").write_text(SET_CLOCK.format(link=str(tmp_path / "ahead")))
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    return set_clock


def logged_texts(plant, code):
    return " ".join(row.text for row in query_store(plant.folder, "log", code=code)["rows"])


def archived(console, value):
    wait_for(lambda: value in console.history("REGTM001.value", "1h", 9e9, points=None).values, f"the sample {value}")


def test_a_clock_that_jumps_two_years_deletes_nothing_ends_no_shelf_and_is_told(make_plant, set_clock):
    plant = make_plant(ELEMENTS, {"register": REGISTER}, POST_MORTEM.format(1)).up()
    console = plant.connect()
    wait_for_archive(console, "REGTM001.value")
    run(console, "SETT", "REGTM001", 1)
    run(console, "@SHV", "REGTM001", "8h", "REGTM001:lost")
    archived(console, 1)
    set_clock(2 * YEAR)
    run(console, "SETT", "REGTM001", 2)
    archived(console, 2)
    plant.kill(LOGGER)  # a new one applies the retention at once
    plant.wait_until_alive()
    run(console, "SETT", "REGTM001", 3)
    archived(console, 3)
    assert ("SETT REGTM001 1", "done") in commands(plant)
    run(console, "SETT", "REGTM001", 2000)
    wait_for(lambda: len(console.alarms()) == 2)
    set_clock(0)
    (event,) = wait_for(lambda: query_store(plant.folder, "post_mortems"), "the post-mortem that was under way")
    assert {3, 2000} <= set(query_store(plant.folder, "trace", number=event["id"], address="REGTM001.value")["values"])
    run(console, "SETT", "REGTM001", 4)
    archived(console, 4)
    assert commands(plant, "--last", "1") == [("SETT REGTM001 4", "done")]
    plant.down()
    set_clock(3 * YEAR)
    console = plant.up().connect()
    assert 7.9 * 3600 < console.alarms()[-1].shelved_until - time.time() - 3 * YEAR < 8 * 3600
    wait_for(lambda: "forward by 1095.0 days while the Logger was not running" in logged_texts(plant, "clockStepped"))
    assert all(f"{way} by 730.0 days" in logged_texts(plant, "clockStepped") for way in ("forward", "back"))
    for value in (1, 2, 3, 4):
        archived(console, value)
    assert "was killed" in logged_texts(plant, "archiveGap")
    set_clock(3 * YEAR - 2)  # it leaves a gap just ahead, which must not last until the heartbeat
    stepped_at = time.time() + 3 * YEAR

    def has_a_sample_after_the_gap():
        found = console.history("REGTM001.value", stepped_at - 60, stepped_at + 60)
        return found.times[-1] > stepped_at and found.quality.tolist()[-2:] == ["unrecorded", "good"]

    wait_for(has_a_sample_after_the_gap)


def test_what_could_be_written_nowhere_before_down_is_told_after_the_next_start(make_plant):
    plant = make_plant(ELEMENTS, {"register": REGISTER}).up()
    console = plant.connect()
    await_commit(plant.map().central.logs.warning, 0)
    for pid in (plant.pid(LOGGER), plant.supervisor_pid()):
        resource.prlimit(pid, resource.RLIMIT_FSIZE, (0, resource.RLIM_INFINITY))
    burst(console, range(10))
    wait_for_message(console, "storeFailed")
    plant.down()
    plant.up()
    assert "may be lost" in wait_for(lambda: logged_texts(plant, "logGap"), "a logGap")


def test_what_the_disk_refuses_at_down_waits_in_memory_and_its_loss_by_a_reboot_is_told(make_plant):
    plant = make_plant(ELEMENTS, {"register": REGISTER})
    blocked = [plant.folder / "data" / name for name in ("store.sqlite", "unstored.jsonl")]
    for value, reboots in ((1, False), (2, True)):
        console = plant.up().connect()
        await_commit(plant.map().central.logs.warning, 0)
        blocked[0].rename(plant.folder / "store")
        for path in blocked:
            path.mkdir()
        run(console, "SETT", "REGTM001", value)
        wait_for_message(console, "storeFailed")
        plant.down()
        (copy,) = (path for path in Path("/dev/shm").glob(f"dante-*-{plant.folder.stat().st_ino}-*"))
        for path in blocked:
            path.rmdir()
        if reboots:
            copy.unlink()
        else:  # a copy stands for one version of the file
            copy.rename(copy.with_name(f"{copy.name.rpartition('-')[0]}-0.fallback"))
        (plant.folder / "store").rename(blocked[0])
    plant.up().down()
    assert commands(plant) == [("SETT REGTM001 1", "done")]
    assert logged_texts(plant, "logGap").count("may be lost") == 1


def test_a_logger_that_is_killed_says_afterwards_what_it_held(make_plant):
    plant = make_plant(ELEMENTS, {"register": REGISTER}, POST_MORTEM.format(60)).up()
    console = plant.connect()
    run(console, "SETT", "REGTM001", 2000)
    wait_for(console.alarms)
    plant.kill(LOGGER)
    assert "the post-mortem trip" in wait_for(lambda: logged_texts(plant, "logGap"), "a logGap")
    for value, is_active in ((0, False), (2000, True)):
        run(console, "SETT", "REGTM001", value)
        wait_for(lambda is_active=is_active: console.alarms()[0].active == is_active)
    plant.down()  # which stores it at once, and with less of a past than it should have
    assert "nothing before" in query_store(plant.folder, "post_mortem", number=1)["log"][-1].text


def crash(plant):
    pids = [plant.supervisor_pid(), *map(plant.pid, (200, LOGGER, 300))]
    os.kill(pids[0], signal.SIGKILL)
    wait_for(lambda: not any(map(is_running, pids)))
    plant.reap()


def test_after_a_crash_and_down_the_one_file_is_the_store_and_can_be_put_back_after_another(make_plant, tmp_path):
    plant = make_plant(ELEMENTS, {"register": REGISTER}).up()
    store, backup = plant.folder / "data/store.sqlite", tmp_path / "data/store.sqlite"
    burst(plant.connect(), range(200))
    crash(plant)
    plant.down()
    backup.parent.mkdir()
    shutil.copy(plant.folder / "plant.toml", tmp_path)
    shutil.copy(store, backup)
    assert [int(row.text.split()[3]) for row in query_store(tmp_path, "log", kinds=["command"])["rows"]] == [
        *range(200)
    ]
    assert list(store.parent.glob("store*")) == [store]
    burst(plant.up().connect(), range(200, 210))
    plant.down()
    burst(plant.up().connect(), [210])
    await_commit(plant.map().central.logs.command, 0)
    crash(plant)
    shutil.copy(backup, store)
    plant.down()
    assert [int(text.split()[2]) for text, _ in commands(plant)] == [*range(200), 210]
    assert "an earlier copy" in logged_texts(plant, "logGap")


def test_a_backup_of_the_run_that_crashed_is_told_to_be_an_earlier_copy(make_plant, tmp_path):
    plant = make_plant(ELEMENTS, {"register": REGISTER}).up()
    store, backup, console = plant.folder / "data/store.sqlite", tmp_path / "backup", plant.connect()
    wait_for_archive(console, "REGTM001.value")
    with contextlib.closing(sqlite3.connect(store)) as source, contextlib.closing(sqlite3.connect(backup)) as target:
        source.backup(target)
    for value in (1, 2):  # the Logger notes a commit in its next turn
        run(console, "SETT", "REGTM001", value)
        archived(console, value)
    crash(plant)
    store.with_name("store.sqlite-wal").unlink()
    shutil.copy(backup, store)
    plant.down()
    assert "an earlier copy" in logged_texts(plant, "logGap")


def test_ten_bytes_cut_from_what_waits_for_the_store_cost_no_command_and_are_told(make_plant):
    plant = make_plant(ELEMENTS, {"register": REGISTER})
    plant.write("data/store.sqlite", "This is no database." * 100)
    burst(plant.up().connect(), range(20))
    plant.down()
    unstored = plant.folder / "data/unstored.jsonl"
    os.truncate(unstored, unstored.stat().st_size - 10)
    (plant.folder / "data/store.sqlite").unlink()
    plant.up().down()
    assert (len(commands(plant)), "unstored.jsonl" in logged_texts(plant, "logGap")) == (20, True)
