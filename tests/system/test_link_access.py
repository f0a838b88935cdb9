"""Who is let in, and with which rights; and a cluster of three servers."""

import asyncio
import shutil

import nats
import pytest

import dante
from dante.link.credentials import tls_context, write_link_files
from dante.link.plan import Subjects
from dante.link.transport import wire
from dante.plant.hosts import credential_file
from dante.plant.running import ask_centre, find_running
from dante.plant.users import User, editing_users, hash_code
from tests.command_stream import CommandStream
from tests.harness import WAIT_TIMEOUT, outcome, wait_for
from tests.network import Network
from tests.system.journal import CLASSES

ELEMENTS = "name,devil,max\nJRNAA301,301,\nJRNAA302,302,\n"
HOSTS = {"crate1": [301], "crate2": [302], "desk1": []}
CODE = "correct-horse-7"


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    with Network(tmp_path_factory.mktemp("access"), ELEMENTS, HOSTS, CLASSES, servers=3, secure=True) as made:
        with editing_users(made.centre.folder) as users:
            users["oper"] = User("oper", "operator", (), hash_code(CODE))
        yield made.up()


def log_of(host):
    return (host.folder / "data" / "dante.log").read_text()


def refusal(host):
    result = host.cli("up", "--detach", "--host", host.name, check=False)
    if "not linked yet" in result.stderr:  # on a busy machine the answer may take longer than `dante up` waits
        reason = wait_for(lambda: (own := host.link()).link == "Refused" and own.reason, "the refusal")
        host.down()
        return reason
    assert (result.returncode, find_running(host.folder)) == (1, None)
    return result.stderr


def test_rights_are_the_centres_whatever_a_desks_folder_and_map_say(network):
    desk = network["desk1"]
    with dante.connect(desk.folder) as console:
        desk.map().central.has_users.store(0)
        assert outcome(console.send("SETT", "JRNAA301", -1)) == "accessDenied"
        wait_for(lambda: console.role == "viewer")
        with pytest.raises(dante.AccessError, match="wrong"):
            console.login("oper", "not the code")
        console.login("oper", CODE)
        assert (console.user, outcome(console.send("SETT", "JRNAA301", -2))) == ("oper", "done")
        with pytest.raises(dante.AccessError, match="for experts"):
            console.restart(301)
        with pytest.raises(dante.AccessError, match="not one of desk1's"):
            ask_centre(desk.folder, {"do": "login", "console": 100, "incarnation": 1, "user": "oper", "code": CODE})
        with pytest.raises(dante.PlantError, match="could not read"):
            ask_centre(desk.folder, {"do": "reload", "blueprint": []})
        console.logout()
        assert outcome(console.send("SETT", "JRNAA301", -3)) == "accessDenied"
    for host in (desk, network.centre):
        for path in (find_running(host.folder).map, host.folder / "data" / "dante.log"):
            with open(path, "rb") as file:
                assert CODE.encode() not in file.read()
    assert "kept at the centre" in desk.cli("user", "list", check=False).stderr


def test_a_credential_of_another_plant_is_refused(network, tmp_path):
    stranger = network.copy("desk1")
    write_link_files(tmp_path, "test", [network.servers[0].url], ["desk1"])
    # It trusts the right servers, so that it is they who refuse.
    own = network.credential("desk1").read_text()
    authority = own[own.rindex("-----BEGIN CERTIFICATE") : own.index("-----BEGIN PRIVATE")]
    stranger.write("link/hosts/desk1.pem", credential_file(tmp_path, "desk1").read_text() + authority)
    assert "refuses this host's credential" in refusal(stranger)


def test_a_host_without_its_credential_is_told_which_file_is_missing(network):
    bare = network.copy("desk1")
    credential_file(bare.folder, "desk1").unlink()
    assert "desk1.pem is missing" in refusal(bare)


def test_a_crate_cannot_speak_for_another(network):
    impostor = network.copy("crate2")
    shutil.copy(network.credential("crate1"), credential_file(impostor.folder, "crate2"))
    said = refusal(impostor)
    assert "permissions violation" in said
    assert "It is another host's" in said

    async def violations():
        errors, subjects = asyncio.Queue(), Subjects("test")

        async def note(error):
            errors.put_nowait(str(error))

        client = await nats.connect(
            network.servers[0].url, tls=tls_context(network.credential("crate1")), error_cb=note
        )
        for subject in (subjects.up("crate2"), subjects.down("crate2"), subjects.broadcast):
            await client.publish(subject, wire.control_packet(wire.END, 0, 0))
        await client.subscribe(subjects.up("desk1"))
        found = [await asyncio.wait_for(errors.get(), WAIT_TIMEOUT) for _ in range(4)]
        await client.close()
        return found

    assert all("permissions violation" in error for error in asyncio.run(violations()))


def test_a_second_host_that_claims_the_same_devil_is_refused_and_the_first_goes_on(network):
    incarnation = network.centre.window(301).incarnation.load()
    assert "has that name and DEVIL 301 already" in refusal(network.copy("crate1"))
    assert (network.centre.state(301), network.centre.window(301).incarnation.load()) == ("Alive", incarnation)


def test_a_second_centre_and_a_second_crate_stop_by_themselves_and_say_why(network):
    doubles = {"Another centre": network.copy("").launch(), "Another host is in": network.copy("crate1").launch()}
    for said, double in doubles.items():
        wait_for(lambda double=double: find_running(double.folder) is None, "its end")
        wait_for(lambda said=said, double=double: f"stopped again. It runs twice. {said}" in log_of(double))
    assert "has ended the session" not in log_of(network["crate1"])


def test_a_folder_is_not_started_as_another_host_than_it_is(network):
    forgotten, relabelled = network.copy("crate2"), network.copy("desk1")
    assert "has the credential of crate2. Is the right --host" in forgotten.cli("up", "--detach", check=False).stderr
    relabelled.write("data/host", "desk1")
    assert "is the host desk1" in relabelled.cli("up", "--detach", "--host", "crate2", check=False).stderr


def test_a_host_whose_element_list_does_not_fit_is_refused_until_it_does(network):
    crate, elements = network["crate2"], ELEMENTS.replace("302,\n", "302,1e9\n")
    crate.write("elements.csv", elements)
    assert "DEVIL 302 has other static fields" in crate.cli("reload", check=False).stderr
    wait_for(lambda: network.centre.hosts()["crate2"].link == "Refused" and network.centre.state(302) == "Dead")
    network.centre.write("elements.csv", elements)
    network.centre.reload()
    network.settle()
    longer = network.copy("desk1")
    longer.write("elements.csv", ELEMENTS + "JRNBB301,301,\n")
    assert "DEVIL 301 has other elements" in refusal(longer)


def test_a_desks_console_is_logged_in_again_when_the_centre_was_started_anew(network):
    with dante.connect(network["desk1"].folder, user="oper", code=CODE) as console:
        network.centre.down()
        wait_for(lambda: console.read("JRNAA301").quality == "stale")
        with pytest.raises(dante.PlantError, match="link to the centre is down"):
            console.history("JRNAA301.value", "1m")
        network.centre.up()
        wait_for(lambda: outcome(console.send("SETT", "JRNAA301", -4)) == "done")
    network.settle()


def test_commands_go_on_when_one_server_of_three_is_lost(network):
    homes = {"JRNAA301": network["crate1"], "JRNAA302": network["crate2"]}
    with (
        dante.connect(network["desk1"].folder, user="oper", code=CODE) as console,
        CommandStream(console, homes) as stream,
    ):
        stream.wait_until_flowing()
        network.servers[0].kill()  # the centre's and the desk's
        for _ in range(3):
            stream.wait_until_flowing()
    network.settle()
