"""What a plant on one host can do, in a plant with a link: a gateway, and a new map after damage."""

import json
import os

import pytest

from dante.plant.running import caron_fault, locate
from tests.harness import outcome, wait_for
from tests.network import Network, free_port

ELEMENTS = "name,devil,address,slew\nCHHTM300,300,sim,100\nCHHTM301,301,sim,100\n"


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    hosts, settings = {"crate1": [301], "desk1": []}, f"[stars]\nport = {free_port()}\n"
    with Network(tmp_path_factory.mktemp("linked"), ELEMENTS, hosts, settings=settings) as made:
        yield made.up()


def damage_header(host):
    with open(locate(host.folder).map, "r+b") as file:
        os.pwrite(file.fileno(), b"\xff" * 8, 0)


def assert_a_desk_commands_the_crate(network, current):
    with network.settle()["desk1"].connect() as desk:
        wait_for(lambda: outcome(desk.send("SETT", "CHHTM301", current)) == "done")
        assert wait_for(lambda: desk.get("CHHTM301.setpoint")) == current


def test_a_gateway_is_the_centres(network):
    found = {each["cpu"]: each for each in json.loads(network.centre.cli("status", "--json").stdout)}
    assert (found[211]["state"], found[211]["host"]) == ("Alive", "centre")
    assert "runs at the centre" in network["desk1"].cli("stars", "key", "term1", check=False).stderr


def test_caron_is_reset_from_the_centre_or_from_a_desk_and_the_crate_runs_on(network):
    devil = network["crate1"].pid(301)
    for current, host in enumerate((network.centre, network["desk1"]), 1):
        damage_header(network.centre)
        wait_for(lambda: caron_fault(network.centre.folder))
        wait_for(lambda host=host: "has been reset" in host.cli("reset", 200).stdout)
        assert json.loads(host.cli("status", "--json").stdout)[0]["state"] == "Alive"
        assert_a_desk_commands_the_crate(network, current)
    assert network["crate1"].pid(301) == devil


def test_a_crate_with_a_damaged_map_is_told_the_way_to_a_new_one(network):
    crate, up = network["crate1"], "`dante up --host crate1`"
    damage_header(crate)
    for arguments in (["status"], ["reset", 200]):
        assert f"`dante down` and {up} make a new one" in crate.cli(*arguments, check=False).stderr
    crate.down()
    assert f"Start it with {up}" in crate.cli("up", "--detach", check=False).stderr
    crate.up()
    assert_a_desk_commands_the_crate(network, 3)
