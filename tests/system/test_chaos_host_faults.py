"""The fault campaign with full disks, unwritable stores and clock steps."""

import contextlib
import os
import re
import sqlite3
import subprocess

from chaos import checker
from chaos.processes import ROOT, python
from chaos.store_checker import StoreChecker
from dante.store.log import gap_row
from dante.supervisor.crash_recovery import store_rows


def campaign(tmp_path, *options):
    """The report, and the rules under which it has findings."""
    command, environment = python("chaos", "campaign", *options), os.environ | {"TMPDIR": str(tmp_path)}
    result = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    broken = set(re.findall(r"^ +[1-9]\d*  (.*)", result.stdout, re.MULTILINE))
    assert (result.returncode, result.stderr) == (bool(broken), ""), result.stdout
    return result.stdout, broken


def test_control_and_stored_data_outlive_a_full_disk_an_unwritable_store_and_a_clock_step(tmp_path):
    report, broken = campaign(tmp_path, "--faults", 3, "--seed", 297, "--actions", "fill", "block", "step")
    assert not broken, report
    assert all(said in report for said in ("fill: disk 1", "block: unwritable store 1", "step: clock 1")), report


def test_the_campaign_finds_control_that_needs_room_on_the_disk(tmp_path):
    faults = ("--faults", 1, "--seed", 1, "--actions", "fill", "--recovery-timeout", 2)
    report, broken = campaign(tmp_path, *faults, "--sabotage", "fragile")
    assert (checker.HALTED in broken, "No space left" in report) == (True, True), report


def test_the_campaign_finds_rows_that_have_gone_from_the_store_though_it_has_grown(tmp_path):
    (tmp_path / "plant.toml").write_text('name = "test"')
    store_rows(tmp_path, [gap_row(1, 1, "old")])
    store_checker = StoreChecker(tmp_path)
    assert list(store_checker.deletions()) == []
    store_rows(tmp_path, [gap_row(2, 1, "new"), gap_row(3, 1, "newer")])
    with contextlib.closing(sqlite3.connect(store_checker.path)) as store, store:
        store.execute("DELETE FROM log WHERE time = 1")
    assert [finding.rule for finding in store_checker.deletions()] == [checker.DELETED]
