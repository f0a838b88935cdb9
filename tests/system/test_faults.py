"""The promises while processes are killed and frozen, and while the map is damaged."""

import math
import os
import signal
from pathlib import Path

import pytest

import dante
from dante.devil.simulation.simulation_file import SimulationFile
from dante.mailbox.layouts import WINDOW
from dante.plant.running import find_running
from tests.harness import WAIT_TIMEOUT, error_of, frozen, is_running, outcome, run, wait_for, wait_for_message
from tests.system.journal import CLASSES, QUICK_TIMEOUT, allow, begin, journal

ELEMENTS = "name,devil,address,slew\nJRNTM001,300,,\nBLKTM001,300,,\nQUATM001,300,sim,1000\nJRNTM002,301,,\n"
NAME = "JRNTM001"


@pytest.fixture
def plant(make_plant):
    return make_plant(ELEMENTS, CLASSES, QUICK_TIMEOUT).up()


def recovered(console, name=NAME):
    """A command passes again. Any earlier one that was going to start late has done so by then."""
    wait_for(lambda: outcome(console.send("SETT", name, 9)) == "done", "the recovery")


def running_and_waiting(plant, console):
    tickets = [begin(plant, console, NAME, "ramp"), console.send("SETT", NAME, 1)]
    wait_for(lambda: console.read(NAME).waiting_commands)
    return tickets


def test_when_a_devil_is_killed_its_commands_end_and_none_runs_again_or_late(plant):
    console = plant.connect()
    tickets = running_and_waiting(plant, console)
    with frozen(plant.pid(300)):
        tickets.append(console.send("SETT", NAME, 2))
        wait_for(plant.window(300).down.used)
        plant.kill(300)
    assert {outcome(ticket) for ticket in tickets} <= {"outcomeUnknown", "commandExpired"}
    assert outcome(tickets[0]) == "outcomeUnknown"
    allow(plant, "ramp")
    run(console, "SETT", "JRNTM002", 1)
    recovered(console)
    assert journal(plant, NAME) == ["start ramp", "set 9"]


def test_a_frozen_devil_looks_dead_and_on_waking_halts_what_ran_and_starts_nothing_late(plant):
    console = plant.connect()
    tickets, vector = running_and_waiting(plant, console), console.vector("JRN*.value")
    with frozen(plant.pid(300)):
        tickets += [console.send("SETT", NAME, 2), console.send("SETT", "BLKTM001", 2)]
        assert {outcome(ticket) for ticket in tickets} == {"outcomeUnknown"}
        wait_for(lambda: console.read(NAME).quality == "stale")
        with pytest.raises(dante.StaleError, match="DEVIL 300 is not running"):
            console.get(f"{NAME}.value")
        assert [math.isnan(value) for value in vector.get()] == [True, False]
        assert outcome(console.send("SETT", NAME, 3)) == "CPUnotAlive"
        allow(plant, "ramp")
    recovered(console)
    recovered(console, "BLKTM001")
    assert (journal(plant, NAME), journal(plant, "BLKTM001")) == (["start ramp", "halt ramp", "set 9"], ["set 9"])
    assert (vector.get().tolist(), console.read(NAME).owner) == ([9, 0], console.number)


def test_when_caron_is_killed_commands_end_none_starts_late_and_reservations_hold(plant):
    console, other = plant.connect(), plant.connect()
    tickets = running_and_waiting(plant, console)
    with frozen(plant.pid(200)):
        tickets.append(console.send("SETT", NAME, 2))
        plant.kill(200)
    assert {outcome(ticket) for ticket in tickets} <= {"outcomeUnknown", "commandExpired"}
    allow(plant, "ramp")
    wait_for(lambda: outcome(other.send("SETT", NAME, 3)) == "elementReserved")
    recovered(console)
    assert journal(plant, NAME) == ["start ramp", "end ramp", "set 9"]


def test_while_caron_is_frozen_commands_end_values_are_still_judged_and_none_starts_late(plant):
    console = plant.connect()
    tickets = running_and_waiting(plant, console)
    with frozen(plant.pid(200)), frozen(plant.pid(301)):
        tickets += [console.send("SETT", NAME, 2) for _ in range(300)]
        outcomes = [outcome(ticket) for ticket in tickets]
        assert outcomes[:3] == ["outcomeUnknown"] * 3
        assert set(outcomes) - {"CPUnotAlive"} == {"outcomeUnknown", "MBFull"}
        assert outcome(console.send("SETT", NAME, 3)) == "CPUnotAlive"
        allow(plant, "ramp")
        wait_for(lambda: not console.read(NAME).busy and console.read("JRNTM002").quality == "stale")
        assert console.read(NAME).quality == "good"
    recovered(console)
    assert journal(plant, NAME) == ["start ramp", "end ramp", "set 9"]


def test_a_console_that_dies_while_caron_is_away_leaves_no_reservation(plant):
    script = plant.script(f"import dante; c = dante.connect(); c.send('SETT', '{NAME}', 1).wait(); print(); input()")
    script.stdout.readline()
    with frozen(plant.pid(200)):
        script.kill()
        plant.kill(200)
    recovered(plant.connect())


def test_a_start_writes_nothing_to_hardware_and_shows_what_is_there(plant):
    console = plant.connect()
    run(console, "SETT", "QUATM001", 12.5)
    settings = SimulationFile(plant.folder).port("QUATM001", "MG1").settings
    writes = settings.write_count()
    for restart in (lambda: plant.kill(300), lambda: (plant.down(), plant.up())):
        restart()
        plant.wait_until_alive()
        record = wait_for(lambda: (found := console.read("QUATM001")).quality == "good" and found)
        assert (record.current, record.setpoint, record.owner, settings.write_count()) == (12.5, 12.5, None, writes)
    recovered(console)


def test_going_down_halts_what_runs_and_tells_its_sender(plant):
    console = plant.connect()
    tickets = [*running_and_waiting(plant, console), begin(plant, console, "BLKTM001", "ramp")]
    plant.down()
    assert [outcome(ticket) for ticket in tickets] == ["stopped"] * 3
    assert journal(plant, NAME) == journal(plant, "BLKTM001") == ["start ramp", "halt ramp"]
    assert (console.read(NAME).quality, outcome(console.send("SETT", NAME, 1))) == ("stale", "CPUnotAlive")


def scribble(plant, offset, size=64):
    os.pwrite((file := plant.map()).descriptor, b"\xa5" * size, offset)
    return file


@pytest.mark.parametrize(
    ("offset", "size"), [(0, 8), (WINDOW.offset("up"), 8), (0, 3 << 20)], ids=["header", "index", "all"]
)
def test_a_damaged_window_is_a_bus_error_until_dante_reset(plant, offset, size):
    console = plant.connect()
    ticket = begin(plant, console, NAME, "ramp")
    scribble(plant, plant.map().central.directory().places[300].offset + offset, size)
    assert outcome(ticket) in ("outcomeUnknown", "stopped")
    wait_for(lambda: plant.state(300) == "BusError" and not plant.pid(300))
    assert (console.read(NAME).quality, plant.connect().read(NAME).quality) == ("stale", "stale")
    run(console, "SETT", "JRNTM002", 1)
    assert "BusError" in plant.cli("status").stdout
    plant.cli("reset", 300)
    run(console, "SETT", NAME, 9)
    assert journal(plant, NAME) == ["start ramp", "halt ramp", "set 9"]
    assert [message.code for message in console.messages()].count("busError") == 1


def test_a_console_with_a_damaged_mailbox_ends_its_tickets_and_moves_to_another_slot(plant):
    console = plant.connect()
    number, tickets = console.number, running_and_waiting(plant, console)
    scribble(plant, plant.map().central.slot_offset(number), 1024)
    assert {outcome(ticket) for ticket in tickets} == {"outcomeUnknown"}
    allow(plant, "ramp")
    recovered(console)
    assert (journal(plant, NAME), plant.state(number)) == (["start ramp", "end ramp", "set 9"], "BusError")
    plant.cli("reset", number)
    assert plant.connect().number == number != console.number


def test_caron_with_a_damaged_part_tells_the_consoles_through_a_file_and_stops(plant):
    console, caron = plant.connect(), plant.pid(200)
    scribble(plant, 0, 8)
    assert "dante reset 200" in wait_for_message(console, "ALIVEUpdateBerr").detail
    wait_for(lambda: not is_running(caron))
    assert "dante reset 200" in plant.cli("status", check=False).stderr
    plant.cli("reset", 200)
    recovered(console)


def test_a_removed_map_is_told_control_goes_on_and_no_second_caron_starts(plant):
    console, devil = plant.connect(), plant.pid(300)
    Path(find_running(plant.folder).map).unlink()
    wait_for_message(console, "mapRemoved")
    with pytest.raises(dante.PlantError, match="has been removed"):
        plant.connect()
    assert "already running" in plant.cli("up", "--detach", check=False).stderr
    os.kill(devil, signal.SIGKILL)
    wait_for_message(console, "CPUstart", "DEVIL 300")
    recovered(console)


def test_readers_that_come_and_go_leave_the_map_alone_and_a_frozen_supervisor_stops_nobody(plant):
    with frozen(plant.supervisor_pid()):
        assert plant.script("import dante; dante.connect().get('JRNTM001.value')").wait(WAIT_TIMEOUT) == 0
        assert plant.cli("get", "QUATM001.state").stdout == "on\n"
        recovered(plant.connect())


def test_a_step_of_the_wall_clock_kills_nobody(make_plant):
    stepping = """
        import time
        from dante import Element, service

        class Clock(Element, code="CLK"):
            @service("STEP")
            def step(self, seconds: float):
                wall = time.time
                time.time = lambda: wall() + seconds
                time.time_ns = lambda: int(time.time() * 1e9)
    """
    plant = make_plant("name,devil\nCLKTM001,300\n", {"clock": stepping}, QUICK_TIMEOUT).up()
    console, central = plant.connect(), plant.map().central
    for seconds in (1e6, -2e6):
        run(console, "STEP", "CLKTM001", seconds)
        until = central.beat.load() + 1.2e9 * central.timeout
        wait_for(lambda until=until: central.beat.load() > until)
        assert (plant.state(300), console.read("CLKTM001").quality) == ("Alive", "good")
    assert "CPUstop" not in [message.code for message in console.messages()]


def test_a_class_that_holds_the_main_loop_is_named(plant):
    console = plant.connect()
    ticket = begin(plant, console, NAME, "call", "CALL")
    assert error_of(ticket).code == "outcomeUnknown"
    allow(plant, "call")
    assert NAME in wait_for_message(console, "loopBlocked").detail


def test_a_value_that_was_read_long_before_its_control_routine_ended_is_not_good(make_plant):
    late = """
        import time
        from dante import Element, Reading

        class Late(Element, code="LAT", period=0.05, blocking=True):
            reads = Reading(int)

            def control(self):
                self.reads += 1
                time.sleep({1: 0, 2: 4.3}.get(self.reads, 1000))
    """
    console = make_plant("name,devil\nLATTM001,300\n", {"late": late}, QUICK_TIMEOUT).up().connect()
    record = wait_for(lambda: (found := console.read("LATTM001")).reads == 2 and found)
    assert (record.quality, record.quality_reason) == ("stale", "the device has not been read in time")


def test_a_window_that_is_damaged_before_caron_has_read_it_is_made_anew(plant):
    console, offset = plant.connect(), plant.map().central.directory().places[300].offset
    scribble(plant, offset)
    wait_for(lambda: plant.state(300) == "BusError" and not plant.pid(300))
    with frozen(plant.pid(200)):
        assert console.reset(300)
        scribble(plant, offset)
    recovered(console)


@pytest.mark.parametrize("down_first", [False, True])
def test_after_a_killed_supervisor_old_values_look_dead_and_the_end_of_the_log_is_kept(make_plant, down_first):
    plant = make_plant(ELEMENTS, CLASSES, "[alive]\ntimeout = 600.0\n").up()
    console, logger, supervisor = plant.connect(), plant.pid(201), plant.supervisor_pid()
    pids = [plant.pid(cpu) for cpu in (200, 201, 300, 301)]
    with frozen(logger):
        run(console, "SETT", NAME, 1)
        os.kill(supervisor, signal.SIGKILL)
        wait_for(lambda: not any(map(is_running, (supervisor, *pids))))
    if down_first:
        plant.cli("down")
    plant.reap()
    plant.up()
    assert console.read(NAME).quality == "stale"
    plant.down()
    assert [row["outcome"] for row in plant.log() if row["kind"] == "command"] == ["done"]


def test_a_killed_plant_whose_map_has_gone_tells_of_the_gap_in_its_log(plant):
    Path(find_running(plant.folder).map).unlink()
    os.kill(plant.supervisor_pid(), signal.SIGKILL)
    plant.reap()
    plant.up().down()
    assert [row.get("code") for row in plant.log()].count("logGap") == 1
