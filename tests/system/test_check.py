"""What `check`, `up`, `reload`, `status`, `list` and `explain` say of a plant that is not quite right."""

import json

import pytest

from tests.harness import Plant, frozen, wait_for

ELEMENTS = """
name,devil,class,address,register,unit,groups
TMPTM001,300,MAI,sim,40001,mbar,cooling
"""
WARNING = "Warning: elements.csv, line 2: the register of TMPTM001 is 40001"


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    with Plant(tmp_path_factory.mktemp("check"), ELEMENTS) as made:
        made.started = made.cli("up", "--detach")
        yield made


def test_a_plant_with_a_warning_starts_and_is_never_called_in_order(plant):
    checked = plant.cli("check")
    assert "in order" not in checked.stdout
    assert checked.stdout == "test has no fault, but 1 warning: 1 element (1 simulated) on 1 DEVIL.\n"
    for result in (checked, plant.started, plant.cli("reload")):
        assert result.stderr.count(WARNING) == 1


def test_the_verdict_names_what_was_not_checked(tmp_path):
    plant = Plant(tmp_path, "name,devil,address,max\nQUATM001,300,scpi://127.0.0.1,5\n")
    plant.write("sequences/ramp.py", "def run(console): ...")
    verdict, _, rest = plant.printed("check").partition(" Not checked: ")
    assert verdict == "test is in order: 1 element (0 simulated) on 1 DEVIL."
    assert rest == "whether the hardware of 1 element answers; the files in sequences/, beyond their syntax.\n"


def test_a_host_that_lacks_its_credential_is_not_in_order(tmp_path):
    settings = '[link]\nurl = "nats://centre.invalid"\n[hosts.desk1]'
    plant = Plant(tmp_path, "name,devil,address\nQUATM001,300,sim\n", settings=settings)
    assert "but 1 warning" in plant.printed("check")
    plant.printed("link", "init")
    assert "is in order" in plant.printed("check", "--host", "desk1")


def test_list_shows_a_modbus_values_unit_and_the_rows_common_columns(plant):
    wait_for(lambda: "value=0 mbar" in plant.printed("list"), "the value with its unit")
    lines = [line.split() for line in plant.printed("list", "TMPTM001").splitlines()]
    assert ["value", "mbar"] in [line[:2] for line in lines]
    assert ["Address:", "sim"] in lines
    assert ["Groups:", "cooling"] in lines


def test_status_tells_a_script_that_a_devil_is_dead(plant):
    with frozen(plant.pid(300)):
        wait_for(lambda: plant.state(300) == "Dead", "the DEVIL's death")
        shown = plant.cli("status", "--json")
        assert "DEVIL 300 is Dead" in shown.stderr
        assert {cpu["cpu"]: cpu["state"] for cpu in json.loads(shown.stdout)}[300] == "Dead"
        assert plant.cli("status", "--check", check=False).returncode == 1
    wait_for(lambda: plant.cli("status", "--check", check=False).returncode == 0, "a status with no complaint")


def test_explain_does_not_deny_a_code_because_its_table_has_a_fault(tmp_path):
    plant = Plant(tmp_path, ELEMENTS)
    plant.write("errors.csv", "name,description\novenOpen,The door is open.\noven hot,Wait.\n")
    assert "errors.csv, line 3" in plant.cli("explain", "ovenOpen", check=False).stderr
    plant.write("errors.csv", "name,description\nStopped,The pump has stopped.\n")
    assert "The pump has stopped." in plant.printed("explain", "Stopped")
