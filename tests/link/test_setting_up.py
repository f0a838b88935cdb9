import stat
import subprocess
import sys
from pathlib import Path

import pytest

from dante.errors import PlantError
from dante.link.credentials import write_link_files
from dante.plant.settings import read_settings
from dante.plant.settings.link import console_numbers
from dante.supervisor.config.check import check_plant
from dante.supervisor.config.hosts import config_for_host
from tests.harness import Plant

ELEMENTS = "name,devil,address,members\nQUATM001,300,sim,\nQUATM002,301,sim,\nKNBTM001,302,,QUATM002:1\n"
LINK = '[link]\nurl = "nats://127.0.0.1:4222"\n'


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ("[hosts.crate1]", "[hosts] needs a [link]"),
        ("[link]", 'url under [link] is missing. Add a line like url = "nats://'),
        ('[link]\nurl = "http://127.0.0.1"', "a server's address is like"),
        ('[link]\nurl = "nats://127.0.0.1:99999"', "a server's address is like"),
        ("[link]\nurl = []", "or a list of such"),
        ('[link]\nurl = "nats://me:secret@127.0.0.1"', "is wrong; it should hold no user or password"),
        (LINK + "urls = 1", "Did you mean url?"),
        (LINK + "[hosts.a]\ndevil = [301]", "Did you mean devils?"),
        (LINK + '[hosts.a]\ndevils = ["301"]', "devils = [301, 302]"),
        (LINK + "[hosts]\na = 1", "a host is a section"),
        (LINK + "[hosts.a]\ndevils = [201]", "a DEVIL is from 300 to 399"),
        (LINK + "[hosts.a]\ndevils = [301]\n[hosts.b]\ndevils = [301]", "DEVIL 301, which [hosts.a] has already"),
        (LINK + "[hosts.a]\ndevils = [350]", "has no element"),
        (LINK + "[hosts.a]\ndevils = [302]", "Give it a DEVIL of the centre"),
        (LINK + '[hosts."a.>"]', "is no name for a host"),
        (LINK + "[hosts.centre]", "is not needed"),
        (LINK + "".join(f"[hosts.desk{number}]\n" for number in range(10)), "consoles = 1"),
        (LINK + '[hosts.a]\ndevils = [301]\n[simulation]\nmodel = "thomx"', "reaches only the centre's hardware"),
    ],
)
def test_a_fault_in_the_settings_is_named(tmp_path, settings, said):
    with pytest.raises(PlantError) as caught:
        check_plant(Plant(tmp_path, ELEMENTS, settings=settings).folder)
    assert said in str(caught.value)


def test_fifty_desks_each_get_console_numbers_of_their_own(tmp_path):
    desks = "".join(f"[hosts.desk{number}]\nconsoles = 1\n" for number in range(50))
    shares = console_numbers(
        read_settings(Plant(tmp_path, ELEMENTS, settings=LINK + desks).folder).model_dump()["hosts"]
    )
    assert sorted(number for share in shares.values() for number in share) == list(range(100, 200))
    assert (shares["centre"], shares["desk0"]) == (range(100, 150), range(199, 200))


def test_off_loopback_no_host_starts_without_a_credential(tmp_path):
    """Nothing is started here, so nothing goes to the address."""
    plant = Plant(tmp_path, ELEMENTS, settings='[link]\nurl = "nats://server.invalid"\n[hosts.desk1]')
    blueprint = check_plant(plant.folder)
    for host in ("", "desk1"):
        with pytest.raises(PlantError, match="TLS and a credential are required"):
            config_for_host(blueprint, host)
    write_link_files(plant.folder, "test", ["nats://server.invalid"], ["desk1"])
    assert config_for_host(blueprint, "desk1")[1].host == "desk1"
    plant.write("link/hosts/desk1.pem", "half a file")
    with pytest.raises(PlantError, match="is no credential"):
        config_for_host(blueprint, "desk1")
    with pytest.raises(PlantError, match=r"no \[hosts.desk2\]. Did you mean desk1"):
        config_for_host(blueprint, "desk2")


def test_init_keeps_credentials_and_withdraws_one_that_was_deleted(tmp_path):
    def users():
        written = write_link_files(tmp_path, "test", ["nats://127.0.0.1"], ["crate1", "desk1"])
        lines = written.servers["nats://127.0.0.1"].read_text().splitlines()
        return written.new_hosts, {line for line in lines if "user:" in line}

    new, first = users()
    assert (new, len(first)) == (["centre", "crate1", "desk1"], 3)
    assert users() == ([], first)
    (tmp_path / "link" / "hosts" / "desk1.pem").unlink()
    new, second = users()
    assert (new, ["desk1" in line for line in first - second]) == (["desk1"], [True])
    assert {stat.S_IMODE(path.stat().st_mode) for path in tmp_path.rglob("*.pem")} == {0o600}


def test_nothing_but_link_init_imports_cryptography():
    modules = "dante.cli, dante.client, dante.supervisor.loop, dante.supervisor.config.check, dante.store.queries"
    source = f"import sys, {modules}; print(*sorted({{'cryptography'}} & sys.modules.keys()))"
    assert subprocess.run([sys.executable, "-c", source], capture_output=True, check=True).stdout == b"\n"


def test_the_manuals_settings_are_in_order(tmp_path):
    manual = (Path(__file__).parents[2] / "docs" / "hosts.md").read_text()
    plant = Plant(tmp_path, ELEMENTS, settings=manual.split("```toml")[1].split("```")[0])
    assert list(config_for_host(check_plant(plant.folder), "crate1")[0].devil_plans) == ["301"]


def without(monkeypatch, *modules):
    for module in modules:
        monkeypatch.setitem(sys.modules, module, None)


def test_only_the_centre_needs_the_extras_of_the_store_and_the_gateways(tmp_path, monkeypatch, capsys):
    without(monkeypatch, "p4p", "psycopg")
    settings = LINK + '[hosts.crate1]\ndevils = [301]\n[epics]\n[logger]\nstore = "postgresql://127.0.0.1/ring"'
    folder = Plant(tmp_path, ELEMENTS, settings=settings).folder
    assert list(config_for_host(check_plant(folder, "crate1"), "crate1")[0].devil_plans) == ["301"]
    assert capsys.readouterr().err == ""
    with pytest.raises(PlantError, match="needs p4p"):
        check_plant(folder)
    assert "a store in PostgreSQL needs psycopg" in capsys.readouterr().err
