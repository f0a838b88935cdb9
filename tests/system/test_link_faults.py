"""The link and the server are cut, frozen and restarted under a stream of commands."""

import contextlib

import pytest

import dante
from tests.command_stream import CommandStream
from tests.harness import frozen, outcome, wait_for, wait_for_message
from tests.network import Network
from tests.system.journal import CLASSES, QUICK_TIMEOUT, allow, begin, journal

ELEMENTS = "name,devil\nJRNAA300,300\nJRNAA301,301\nJRNBB301,301\nJRNCC301,301\nJRNAA302,302\n"
HOSTS = {"crate1": [301], "crate2": [302], "desk1": []}


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    skews = {"crate1": (400, -300)}
    with Network(tmp_path_factory.mktemp("faults"), ELEMENTS, HOSTS, CLASSES, QUICK_TIMEOUT, skews=skews) as made:
        yield made.up()


@contextlib.contextmanager
def streams(network):
    """From the desk to every host and from the centre to a crate. They flow before and after."""
    homes = {"JRNAA300": network.centre, "JRNAA301": network["crate1"], "JRNAA302": network["crate2"]}
    with (
        dante.connect(network["desk1"].folder) as desk,
        dante.connect(network.centre.folder) as centre,
        CommandStream(desk, homes) as from_desk,
        CommandStream(centre, {"JRNBB301": network["crate1"]}) as from_centre,
    ):
        from_desk.wait_until_flowing()
        yield from_desk
        network.settle()
        from_desk.wait_until_flowing()
        from_centre.wait_until_flowing()


def test_a_crate_that_is_cut_off_looks_dead_goes_on_controlling_and_comes_back(network):
    crate = network["crate1"]
    with streams(network), dante.connect(network["desk1"].folder) as desk:
        running, waiting = begin(crate, desk, "JRNCC301", "cut"), desk.send("SETT", "JRNCC301", 666)
        wait_for(lambda: desk.read("JRNCC301").waiting_commands)
        crate.wire.cut()
        assert (outcome(running), outcome(waiting)) == ("outcomeUnknown", "outcomeUnknown")
        allow(crate, "cut")
        wait_for_message(desk, "linkDown", "crate1")
        wait_for(lambda: desk.read("JRNCC301").quality == "stale" and network["desk1"].state(301) == "Dead")
        wait_for(lambda: network["desk1"].hosts()["crate1"].link == "Down")
        assert desk.read("JRNCC301").quality_reason == "DEVIL 301 is out of reach, as the link to crate1 is down"
        wait_for(lambda: "CARON is out of reach" in crate.cli("send", "SETT", "JRNCC301", 1, check=False).stderr)
        assert outcome(desk.send("SETT", "JRNCC301", 667)) == "CPUnotAlive"
        wait_for(lambda: "end cut" in journal(crate, "JRNCC301"), "the end of what was running")
        assert int(crate.cli("get", "JRNCC301.reads").stdout) > 0
    assert journal(crate, "JRNCC301") == ["start cut", "end cut"]


@pytest.mark.parametrize(("host", "ways"), [("crate1", ["down"]), ("desk1", ["up"])])
def test_nothing_that_a_frozen_wire_kept_runs_late(network, host, ways):
    with streams(network) as stream:
        network[host].wire.freeze(*ways)
        stream.wait_for_a_failure()


def test_nothing_that_a_frozen_server_kept_runs_late(network):
    with streams(network) as stream, frozen(network.servers[0].process.pid):
        stream.wait_for_a_failure()


def test_nothing_that_a_frozen_link_kept_runs_late(network):
    with streams(network) as stream, frozen(network.centre.link_pid()):
        stream.wait_for_a_failure()


def test_the_server_and_then_every_link_is_killed_and_all_recovers(network):
    with streams(network) as stream:
        network.servers[0].kill()
        network.servers[0].start()
        stream.wait_until_flowing()
        for host in (network["crate1"], network["desk1"], network.centre):
            host.kill_link()


def test_a_new_caron_waits_until_no_crate_can_start_the_old_ones_commands(network):
    crate = network["crate2"]
    with dante.connect(network.centre.folder) as console:
        wait_for(lambda: console.read("JRNAA302").owner is None)
        begin(crate, console, "JRNAA302", "caron")
        waiting = console.send("SETT", "JRNAA302", -1)
        wait_for(lambda: console.read("JRNAA302").waiting_commands)
        crate.wire.freeze()
        network.centre.kill(200)
        assert outcome(waiting) == "outcomeUnknown"
        allow(crate, "caron")
        wait_for(lambda: "end caron" in journal(crate, "JRNAA302"))
        network.settle()
        wait_for(lambda: outcome(console.send("SETT", "JRNAA302", -2)) == "done")
    assert journal(crate, "JRNAA302")[-2:] == ["end caron", "set -2"]
