import json
import threading

import pytest

import dante
from dante.devil.simulation.simulation_file import SimulationFile
from dante.operations import Dataset, Restore, compare, load_dataset, save_dataset, snapshot
from tests.harness import frozen, run, wait_for
from tests.system.journal import QUICK_TIMEOUT

ELEMENTS = """name,devil,address,min,max,slew,unipolar
QUATM001,300,sim,-100,100,500,
QUATM002,300,sim,-100,100,500,yes
CHHTM001,301,sim,-10,10,500,
KCKTM001,301,sim,,,,
BPMTM001,301,sim,,,,
FRGTM001,301,,,,,
"""
FRAGILE = """
    from dante import DeviceError, Element, Reading, service

    class Fragile(Element, code="FRG"):
        level = Reading(float)

        def __init__(self):
            self.level = 0.0

        @service("SETT", sets="level")
        def set_level(self, level: float):
            if level == 13:
                raise DeviceError("it did not take the value")
            self.level = level
"""
ZERO = Dataset({name: {"setpoint": 0, "state": "on"} for name in ("QUATM001", "QUATM002", "CHHTM001")})


@pytest.fixture(scope="module")
def plant(make_module_plant):
    return make_module_plant(ELEMENTS, {"fragile": FRAGILE}, QUICK_TIMEOUT).up()


@pytest.fixture
def console(plant):
    plant.wait_until_alive()
    with dante.connect(plant.folder) as connected:
        assert Restore(connected, ZERO).run()
        yield connected


def currents(console):
    return console.vector(list(ZERO.settings), "current").get().tolist()


def test_save_scramble_diff_restore_and_undo_on_the_command_line(plant, console):
    plant.cli("set", "QUATM001=12.5", "QUATM002=-3")
    plant.cli("dataset", "save", "golden", "--comment", "good, so far")
    [listed] = [row for row in json.loads(plant.cli("dataset", "list", "--json").stdout) if row["name"] == "golden"]
    assert (listed["elements"], listed["comment"], bool(listed["author"]), listed["time"][-1]) == (
        5,
        "good, so far",
        True,
        "Z",
    )
    assert "QUATM002  setpoint=-3.0  state=on\n" in plant.cli("dataset", "show", "golden").stdout
    with dante.connect(plant.folder) as vandal:
        for command in (("SETT", "QUATM002", 7), ("POWR", "QUATM001", "off"), ("DELY", "KCKTM001", 5)):
            run(vandal, *command)
    differences = json.loads(plant.cli("dataset", "diff", "golden", "--json").stdout)
    assert {row["name"] for row in differences} == {"QUATM001", "QUATM002", "KCKTM001"}

    assert "3 elements would change" in plant.cli("dataset", "restore", "golden", "--dry-run").stdout
    assert plant.cli("dataset", "restore", "golden", input="no\n", check=False).returncode == 1
    assert currents(console) == [0, 7, 0]
    report = plant.cli("dataset", "restore", "golden", input="yes\n").stdout
    assert (currents(console), console.get("KCKTM001.delay"), "3 done, 2 unchanged" in report) == (
        [12.5, -3, 0],
        0,
        True,
    )
    plant.cli("dataset", "restore", report.split()[-1], "--yes")
    assert (currents(console), console.get("QUATM001.state")) == ([0, 7, 0], "off")


@pytest.mark.parametrize("partial", [False, True])
@pytest.mark.parametrize(
    ("row", "said", "even_partial"),
    [
        ({"NOSUCH01": {"setpoint": 1}}, "no such element", False),
        ({"CHHTM001": {"setpoint": 11}}, "outOfLimits", True),
        ({"CHHTM001": {"setpiont": 1}}, "Did you mean setpoint", True),
        ({"KCKTM001": {"mode": "sideways"}}, "one of single, continuous", True),
        ({"FRGTM001": {"level": 4}}, "elementReserved", True),
    ],
)
def test_everything_is_checked_before_anything_moves(plant, console, row, said, even_partial, partial):
    with dante.connect(plant.folder) as other:
        run(other, "RESV", "FRGTM001")
        plan = Restore(console, Dataset({"QUATM001": {"setpoint": 5}} | row), partial=partial)
        if partial and not even_partial:
            assert plan.run()
            assert plan.results == {"QUATM001": "done", "NOSUCH01": "skipped: there is no such element"}
        else:
            with pytest.raises(dante.DanteError, match=said):
                plan.run()
            assert currents(console) == [0, 0, 0]
    assert console.read("QUATM001").owner is None


def test_an_element_taken_while_the_plan_was_being_read_stops_the_restore(plant, console):
    plan = Restore(console, Dataset({"QUATM001": {"setpoint": 5}, "CHHTM001": {"setpoint": 1}}))
    with dante.connect(plant.folder) as other:
        run(other, "RESV", "CHHTM001")
        with pytest.raises(dante.DanteError, match="elementReserved"):
            plan.run()
    assert (currents(console), console.read("QUATM001").owner) == ([0, 0, 0], None)


def test_a_failed_write_has_its_result_and_the_total_is_not_ok(plant, console, tmp_path):
    path = save_dataset(Dataset({"FRGTM001": {"level": 13}, "QUATM001": {"setpoint": 5}}), tmp_path / "bad.csv")
    failed = plant.cli("dataset", "restore", path, "--yes", check=False)
    assert (failed.returncode, "NOT complete" in failed.stderr, currents(console)[0]) == (1, True, 5)
    assert "FRGTM001  failed: deviceError" in failed.stdout
    assert "QUATM001  done" in failed.stdout


def test_a_dead_channel_is_stored_as_missing_with_a_warning_and_never_written_back(plant, console):
    before = snapshot(console)
    with frozen(plant.pid(301)):
        wait_for(lambda: console.read("CHHTM001").quality == "stale")
        assert "CHHTM001 is stored as missing" in plant.cli("dataset", "save", "holed").stderr
        assert "DEVIL 301 is not running" in Restore(console, before).obstacles["CHHTM001"]
    plant.wait_until_alive()
    run(console, "SETT", "CHHTM001", 2)
    plan = Restore(console, load_dataset("holed", plant.folder))
    assert plan.run()
    assert (currents(console), plan.results["CHHTM001"][:7]) == ([0, 0, 2], "skipped")


def test_a_dat_file_is_restored_in_the_right_order_and_its_r_row_counts_as_unknown(plant, console, tmp_path):
    console.vector(["QUATM001", "QUATM002"], "current").set([20, 30]).wait()
    run(console, "POWR", "CHHTM001", "standby")
    (path := tmp_path / "old.dat").write_text(
        "QUATM001\t9.000\t*\t1\nQUATM002\t4.000\t-\t2\nCHHTM001\t-1.500\t0\t2\nDHPTM001\t1.000\tR\t2"
    )
    assert "polarity R" in Restore(console, load_dataset(path)).obstacles["DHPTM001"]
    assert Restore(console, load_dataset(path), partial=True).run()
    assert (currents(console), console.get("QUATM001.state")) == ([0, -4, -1.5], "standby")
    plant.cli("dataset", "save", tmp_path / "new.dat", "QUA*")
    assert (tmp_path / "new.dat").read_text() == "QUATM001\t0.000\t*\t1\nQUATM002\t4.000\t-\t2\n"


def test_a_restore_can_ramp_show_progress_and_be_stopped(plant, console):
    wanted, seen = Dataset({"QUATM001": {"setpoint": 50}, "CHHTM001": {"setpoint": 5}}), []
    plan = Restore(console, wanted)
    runner = threading.Thread(target=plan.run, kwargs={"seconds": 200, "progress": seen.append})
    runner.start()
    wait_for(lambda: seen and seen[-1] > 0.001)
    plan.stop()
    runner.join()
    assert (plan.ok, {result[:15] for result in plan.results.values()}) == (False, {"failed: stopped"})
    assert 0 < currents(console)[0] < 50
    assert Restore(console, wanted).run(ramp=True)
    assert compare(wanted, snapshot(console, list(wanted.settings))) == []


def test_an_interrupted_restore_says_which_elements_have_arrived(plant, console):
    def interrupt(_):
        if console.get("FRGTM001.level") == 7:
            raise KeyboardInterrupt

    run(console, "SLEW", "CHHTM001", 0.001)
    plan = Restore(console, Dataset({"FRGTM001": {"level": 7}, "CHHTM001": {"setpoint": -5}}))
    with pytest.raises(KeyboardInterrupt):
        plan.run(progress=interrupt)
    run(console, "SLEW", "CHHTM001", 500)
    run(console, "SETT", "FRGTM001", 0)
    assert (plan.results["FRGTM001"], plan.results["CHHTM001"][:15]) == ("done", "failed: stopped")


def test_a_supply_in_fault_counts_as_unavailable(plant, console):
    SimulationFile(plant.folder).port("CHHTM001", "MG1").environment.write([1])
    wait_for(lambda: console.get("CHHTM001.state") == "fault")
    assert Restore(console, ZERO).obstacles == {"CHHTM001": "it is in fault"}
    run(console, "RSET", "CHHTM001")
