"""Vectors, subscriptions and tickets under asyncio."""

import asyncio
import queue

import numpy
import pytest

import dante
from tests.harness import WAIT_TIMEOUT, error_of, frozen, run, wait_for
from tests.system.journal import CLASSES, QUICK_TIMEOUT, allow, begin

ELEMENTS = "name,devil,address,max,slew,groups\n" + "".join(
    f"QUATM00{number},{300 + number % 2},sim,10,1000,{'arc' * (number < 3)}\n" for number in range(1, 5)
)
ELEMENTS += "JRNTM001,300,,,,\nJRNTM002,301,,,,\n"


@pytest.fixture(scope="module")
def plant(make_module_plant):
    return make_module_plant(ELEMENTS, CLASSES, QUICK_TIMEOUT).up()


@pytest.fixture
def console(plant):
    with dante.connect(plant.folder) as connected:
        yield connected


def test_a_vector_takes_a_pattern_a_group_a_range_or_a_list(console):
    console.vector("QUA*.current").set([1, 2, 3, 4]).wait(WAIT_TIMEOUT)
    for arguments, expected in [
        (["arc.current"], [1, 2]),
        (["QUATM002..QUATM004.setpoint"], [2, 3, 4]),
        ([["QUATM004", "arc", "QUATM001.slew"], "current"], [4, 1, 2, 1000]),
    ]:
        assert console.vector(*arguments).get().tolist() == expected
    for wrong in ("nogroup.current", "QUA*", "QUA*.state", "QUATM001..QUATM009.current", []):
        with pytest.raises(dante.UnknownNameError):
            console.vector(wrong)


def test_a_vectors_set_has_one_ticket_with_a_result_for_each_element(console):
    vector = console.vector("QUA*.current")
    vector.set(0).wait(WAIT_TIMEOUT)
    ticket = vector.set(numpy.array([1, 11, numpy.nan, 4]))
    assert "2 of 4 elements failed" in error_of(ticket).detail
    assert list(ticket.results.values()) == ["done", "outOfLimits", "badParameter", "done"]
    assert vector.get().tolist() == [1, 0, 0, 4]
    with pytest.raises(ValueError, match="one number or 4"):
        vector.set([1, 2])
    with pytest.raises(dante.DanteError, match="No service sets"):
        console.vector("QUA*.voltage").set(1)


def test_a_vector_sets_through_its_consoles_send_which_a_script_may_replace_for_a_dry_run(console, monkeypatch):
    seen, send = [], console.send
    monkeypatch.setattr(console, "send", lambda *command, latest: seen.append(command) or send("RELE", command[1]))
    console.vector("QUATM001.current").set(7).wait(WAIT_TIMEOUT)
    assert (seen, console.get("QUATM001.setpoint") == 7) == ([("SETT", "QUATM001", 7)], False)


def test_the_command_line_gets_and_sets_many(plant):
    plant.cli("set", "QUA*=1", "arc=-2.5")
    assert plant.cli("get", "QUA*.current").stdout.split()[1::2] == ["-2.5", "-2.5", "1.0", "1.0"]
    failed = plant.cli("set", "QUATM001=0", "QUATM002=99", check=False)
    assert (failed.returncode, failed.stdout.split()[:4]) == (1, ["QUATM001", "done", "QUATM002", "outOfLimits:"])


def test_the_present_value_comes_first_and_then_changes_beyond_the_tolerance(console):
    run(console, "SETT", "JRNTM001", 0)
    with console.subscribe("JRNTM001.value", tolerance=1) as updates:
        first = updates.get(0)
        assert (first.name, first.field, first.value) == ("JRNTM001", "value", 0)
        for value in (0.5, 5):
            run(console, "SETT", "JRNTM001", value)
        assert updates.get(WAIT_TIMEOUT).value == 5
    assert list(updates) == []
    with pytest.raises(dante.UnknownNameError):
        console.subscribe("JRNTM001.valu")


@pytest.mark.parametrize("option", ["period", "heartbeat"])
def test_an_unchanged_value_comes_again_and_a_slow_subscriber_is_told_what_it_missed(console, option):
    with (
        console.subscribe("QUATM001.slew", **{option: 0.02}) as slow,
        console.subscribe("QUATM001.slew", **{option: 0.02}) as quick,
    ):
        assert [quick.get(WAIT_TIMEOUT).value for _ in range(8)] == [1000] * 8
        assert slow.get(0).missed >= 4


def test_a_callback_that_blocks_or_fails_holds_up_no_other(console, caplog):
    got, gate = queue.Queue(), queue.Queue()
    console.subscribe("JRNTM001.reads", lambda _: gate.get())
    console.subscribe("JRNTM001.reads", lambda update: got.put(update) or 1 / 0)
    assert got.get(timeout=WAIT_TIMEOUT).value < got.get(timeout=WAIT_TIMEOUT).value
    assert "ZeroDivisionError" in caplog.text
    console.close()
    gate.put(None)


def test_twenty_subscribers_cause_no_more_hardware_reads_than_the_period_does(console):
    subscriptions = [console.subscribe("JRNTM002.reads", period=0.01) for _ in range(20)]
    first = console.read("JRNTM002")
    last = wait_for(lambda: (record := console.read("JRNTM002")).time > first.time + 1 and record)
    assert last.reads - first.reads <= (last.time - first.time) / first.period + 2
    assert all(subscription.get(0).missed for subscription in subscriptions)


def test_tickets_and_subscriptions_work_under_asyncio(plant, console):
    async def main():
        running = begin(plant, console, "JRNTM001", "async")
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(running, 0.05)
        allow(plant, "async")
        await asyncio.gather(running, console.vector("arc.current").set([5, 6]))
        with pytest.raises(dante.CommandError, match="outOfLimits"):
            await console.send("SETT", "QUATM001", 99)
        async for update in console.subscribe("QUATM001.current"):
            if update.value == 7:
                return True
            await console.send("SETT", "QUATM001", 7)
        return False

    assert asyncio.run(asyncio.wait_for(main(), WAIT_TIMEOUT))


def test_loss_and_return_are_events_and_all_resumes_after_any_restart(plant, console):
    updates, vector = console.subscribe("QUATM001.slew"), console.vector("arc.slew")

    def reaches(quality):
        update = wait_for(lambda: (found := updates.get(WAIT_TIMEOUT)).quality == quality and found)
        return update.value

    with frozen(plant.pid(301)):
        assert reaches("stale") is None
        assert vector.not_good() == {"QUATM001": "DEVIL 301 is not running"}
    assert reaches("good") == 1000
    plant.down()
    assert reaches("stale") is None
    plant.up()
    assert (reaches("good"), vector.get().tolist()) == (1000, [1000, 1000])

    plant.write("elements.csv", ELEMENTS.replace("QUATM001", "QUATM009"))
    plant.reload()
    gone = wait_for(lambda: "no element QUATM001" in (found := updates.get(WAIT_TIMEOUT)).reason and found)
    assert (gone.quality, gone.value) == ("stale", None)
    with pytest.raises(dante.UnknownNameError, match="QUATM001"):
        vector.get()
    plant.write("elements.csv", ELEMENTS.replace("QUATM001,301,sim,10,1000", "QUATM001,300,sim,10,500"))
    plant.reload()
    assert (reaches("good"), vector.get().tolist()) == (500, [500, 1000])
