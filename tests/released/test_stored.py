"""What release 603a3f7 stored opens whole, and the JSON that it printed keeps its keys.

That release wrote `plant/users.json`, `plant/data/` and `postgres.sql`, and they are never made anew. Its store was
away, so that its log, its samples and its post-mortem are in `unstored.jsonl`. A SQLite store is in `tests/store`.
"""

import json
import shutil

import pytest

from dante.consoles.layout import layout_file, read_layout
from dante.operations import load_dataset
from tests.harness import Plant, wait_for
from tests.outsiders import Sql
from tests.released.json_output import printed_keys
from tests.released.surface import HERE

JSON_KEYS = json.loads((HERE / "json_keys.json").read_text())["commands"]
KEEP_FOR_EVER = "\n[logger]\nlog_days = 36500\narchive_days = 36500\n"
SINCE = "2026-12-01"


def copied_plant(folder, settings=""):
    shutil.copytree(HERE / "plant", folder)
    with (folder / "plant.toml").open("a") as file:
        file.write(KEEP_FOR_EVER + settings)
    return Plant(folder)


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    with copied_plant(tmp_path_factory.mktemp("released") / "plant") as plant:
        plant.up()
        wait_for(lambda: json.loads(plant.printed("post-mortem", "--json")), "the delivery of unstored.jsonl")
        yield plant


@pytest.fixture(scope="module")
def anna(plant):
    return plant.connect(user="anna", code="open sesame")


def test_its_users_log_in_with_their_rights(plant, anna):
    bert = plant.connect(user="bert", code="second code")
    assert (anna.role, bert.role) == ("expert", "operator")
    assert [bert.may("SETT", name) for name in ("QUATM001", "CHHTM001", "KCKTM001")] == [True, True, False]


@pytest.mark.parametrize(
    ("address", "value"),
    [
        ("QUATM001.setpoint", -12.5),  # simulation.bin
        ("KCKTM001.setpoint", 7),
        ("OVNTM001.temperature", 90),  # simulators/
        ("KNBTM001.setpoint", 1.5),  # knobs/
    ],
)
def test_its_simulated_hardware_and_its_knob_are_where_they_were(anna, address, value):
    assert wait_for(lambda: [anna.get(address)]) == [value]


def test_its_dataset_opens(plant):
    golden = load_dataset("golden", plant.folder)
    assert (golden.author, golden.comment) == ("anna", 'Evening optics, "as found"')
    assert json.loads(plant.printed("dataset", "show", "golden", "--json"))["settings"] == {
        "QUATM001": {"setpoint": -12.5, "state": "on"},
        "CHHTM001": {"setpoint": 3.0, "state": "on"},
        "KCKTM001": {"setpoint": 7.0, "state": "on", "mode": "single", "delay": 0.0},
        "OVNTM001": {"temperature": 90.0},
    }
    assert json.loads(plant.printed("dataset", "diff", "golden", "--json")) == []


def test_what_it_could_not_store_reaches_the_store(plant, anna):
    commands = [(row["text"][4:], row["user"], row["outcome"]) for row in plant.log() if row["kind"] == "command"]
    assert ("SETT QUATM001 -12.5", "anna", "done") in commands
    assert {20, 90} <= set(anna.history("OVNTM001.temperature", SINCE).values)


def test_its_layout_opens(plant):
    shutil.copy(HERE / "plant/data/console-layout-0.json", layout_file(plant.folder))
    assert read_layout(plant.folder).panels == ["elements", "table", "messages", "CHHTM001", "QUATM001"]


@pytest.mark.parametrize("command", JSON_KEYS)
def test_the_command_line_s_json_keeps_its_keys(plant, command):
    assert set(JSON_KEYS[command]) - printed_keys(plant, command) == set()


def test_its_postgresql_store_and_its_sql_tables_open(postgres, tmp_path):
    store = postgres.new_database()
    with Sql(store) as loader:
        loader.connection.execute((HERE / "postgres.sql").read_text(encoding="utf-8"))
    with copied_plant(tmp_path / "plant", f'store = "{store}"\n[sql]\n') as plant, Sql(store) as sql:
        (plant.folder / "users.json").unlink()
        (plant.folder / "data/unstored.jsonl").unlink()
        console = plant.up().connect()
        sql.wait_for_gateway()
        assert sql.rows("SELECT channel, value, state FROM plant.requests") == [
            ("OVNTM001.temperature", "42.5", "done")
        ]
        assert any(row["text"].endswith("SETT OVNTM001 42.5") for row in plant.log())
        assert 42.5 in console.history("OVNTM001.temperature", SINCE).values
        assert sql.outcome(sql.request("OVNTM001.temperature", "43")) == ("done", None)
