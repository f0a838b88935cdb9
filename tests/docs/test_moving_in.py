"""The guide from a running IOC to the first write. Its files and commands are used as they stand in the page."""

import csv
import shlex

from tests.foreign.servers import Ioc
from tests.harness import Plant, dante_command, wait_for
from tests.manual import examples, run_commands


def make_writable(path, name):
    with path.open(encoding="utf-8-sig", newline="") as file:
        rows = [row | {"writable": "on" if row["name"] == name else ""} for row in csv.DictReader(file)]
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)


def test_an_ioc_is_only_read_until_one_device_is_handed_over(tmp_path, monkeypatch):
    (database,), (post_mortem,) = examples("text", "moving-in"), examples("toml", "moving-in")
    make_plant, start, refused, first_write = examples("sh", "moving-in")
    (tmp_path / "lab.db").write_text(database)
    monkeypatch.chdir(tmp_path)
    with Ioc(tmp_path / "ioc", database) as ioc:
        for name, value in ioc.environment.items():
            monkeypatch.setenv(name, value)
        dante_command(*shlex.split(make_plant)[1:])
        with Plant(tmp_path / "lab") as plant:
            assert "dante up --detach\n" in start
            plant.up()  # in place of that line, so that the plant cannot outlive the test
            assert run_commands(plant, start.replace("dante up --detach\n", "")).endswith("\n1.0\n")
            with (plant.folder / "plant.toml").open("a") as settings:
                settings.write(post_mortem)
            assert "writable" in dante_command(*shlex.split(refused)[1:], cwd=plant.folder, check=False).stderr
            assert ioc.get("LAB-PS-01:SETI") == 1

            make_writable(plant.folder / "elements.csv", "LAB-PS-01")
            assert "SETT LAB-PS-01" in run_commands(plant, first_write)
            assert ioc.get("LAB-PS-01:SETI") == 8
            wait_for(lambda: "LAB:TEMP.value:limit" in plant.printed("alarms"), "the alarm")
            wait_for(lambda: "overheated" in plant.printed("post-mortem"), "the post-mortem")
