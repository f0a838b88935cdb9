import os

import pytest

from dante.mailbox._core import MapFault
from dante.mailbox.layouts import CENTRAL, WINDOW
from dante.mailbox.messages import BYE, DIED, ROSTER


def scribble(rig, offset, data=b"\xa5" * 8):
    os.pwrite(rig.file.descriptor, data, offset)


def contents(rig, devil):
    return os.pread(rig.file.descriptor, WINDOW.size, devil.place.offset)


def test_at_the_start_devils_are_not_init_and_consoles_dead(cold):
    assert (cold.state(300), cold.state(100), cold.state(199)) == ("NotInit", "Dead", "Dead")


def test_a_window_that_cannot_be_read_yet_stays_not_init_silently(cold):
    console = cold.console(100)
    scribble(cold, cold.devils[301].place.offset)
    cold.run_for(10)
    assert (cold.state(300), cold.state(301), console.codes()) == ("NotInit", "NotInit", [])


def test_a_devil_goes_from_not_init_to_dead_to_alive_to_dead_and_back_and_everybody_is_told(cold):
    consoles, devil = [cold.console(100), cold.console(101)], cold.devils[300]

    def after(seconds):
        cold.run_for(seconds)
        first, second = (console.codes() for console in consoles)
        assert first == second
        return cold.state(300), first

    devil.boot()
    assert after(10) == ("Dead", [])
    cold.beating.add(devil)
    assert after(0.25) == ("Alive", ["CPUstart"])
    cold.beating.remove(devil)
    assert after(2.75) == ("Alive", [])
    assert after(0.25) == ("Dead", ["CPUstop"])
    assert after(10) == ("Dead", [])
    cold.beating.add(devil)
    assert after(0.25) == ("Alive", ["CPUstart"])


DAMAGE = {"header": 0, "index to CARON": WINDOW.offset("up"), "index from CARON": WINDOW.offset("down") + 64}


@pytest.mark.parametrize("before", ["Alive", "Dead"])
@pytest.mark.parametrize("damage", DAMAGE)
def test_unusable_memory_is_a_bus_error_told_once_and_left_alone_until_a_reset(rig, before, damage):
    devil = rig.devils[300]
    if before == "Dead":
        rig.beating.remove(devil)
        rig.run_for(4)
    console = rig.console(100)
    assert rig.state(300) == before
    scribble(rig, devil.place.offset + DAMAGE[damage])
    rig.run_for(0.25)
    assert (rig.state(300), rig.state(301), console.codes()) == ("BusError", "Alive", ["busError"])

    rig.beating.discard(devil)
    devil.mailboxes.wipe()
    devil.boot()
    untouched = contents(rig, devil)
    ticket = console.send("SETT QUATM001 1")
    rig.run_for(10)
    assert console.received() == [(ticket, "CPUnotAlive")]
    rig.restart_caron()
    rig.run_for(1)
    assert (rig.state(300), contents(rig, devil)) == ("BusError", untouched)

    devil.mailboxes.wipe()
    devil.place = devil.place._replace(edition=2)
    rig.publish()
    rig.run_for(1)
    assert rig.state(300) == "NotInit"
    rig.start_devils()
    assert rig.state(300) == "Alive"


def test_memory_that_is_usable_on_the_second_try_is_no_bus_error(rig, monkeypatch):
    console, faults = rig.console(100), [MapFault("a glitch")]
    window = rig.caron._dispatcher.devils[300].mailboxes
    check = window.check

    def fails_once():
        if faults:
            raise faults.pop()
        check()

    monkeypatch.setattr(window, "check", fails_once)
    rig.run_for(1)
    assert (faults, rig.state(300), console.codes()) == ([], "Alive", [])


def test_a_console_in_bus_error_is_dead_after_its_reset(rig):
    victim, witness = rig.console(100), rig.console(101)
    victim.send("SETT QUATM001 1")
    rig.settle()
    scribble(rig, rig.central.slot_offset(100))
    rig.run_for(5)
    assert (rig.state(100), witness.codes()) == ("BusError", ["busError"])
    assert len(rig.devils[300].received(DIED)) == 1
    victim.die()
    rig.central.status(100).resets.store(rig.central.status(100).faults.load())
    rig.run_for(0.25)
    assert rig.state(100) == "Dead"
    assert rig.state(rig.console(100).number) == "Alive"


def test_caron_stops_when_its_own_part_is_unusable(rig):
    scribble(rig, CENTRAL.offset("identity"))
    with pytest.raises(MapFault):
        rig.run_for(0.25)


def test_a_console_that_attaches_is_served_at_once_and_one_that_leaves_raises_no_error(rig):
    console = rig.console(100)
    console.send("SETT QUATM001 1")
    console.say(BYE)
    rig.settle()
    assert [frame.kind for frame in rig.devils[300].received(BYE)] == [BYE]
    console.die()
    rig.run_for(10)
    assert (rig.state(100), rig.central.logs.error.read()[1]) == ("Dead", [])


def test_a_console_that_stands_still_is_dead_and_alive_again_when_it_moves(rig):
    console, witness = rig.console(100), rig.console(101)
    console.send("SETT QUATM001 1")
    rig.beating.remove(console)
    rig.run_for(3.25)
    assert (rig.state(100), witness.codes(), len(rig.devils[300].received(DIED))) == ("Dead", ["CPUstop"], 1)
    rig.beating.add(console)
    rig.run_for(0.25)
    assert (rig.state(100), witness.codes()) == ("Alive", ["CPUstart"])


def test_a_devil_that_missed_a_console_s_first_death_is_told_of_its_second(rig):
    console, devil = rig.console(100), rig.devils[300]
    console.send("SETT QUATM001 1")
    for silent in (devil, console):
        rig.beating.remove(silent)
        rig.run_for(3.25)
    for back in (console, devil):
        rig.beating.add(back)
        rig.run_for(0.5)
    assert devil.received(DIED) == []
    console.die()
    rig.run_for(0.5)
    assert len(devil.received(DIED)) == 1


def test_a_devil_that_is_replaced_within_the_time_out_is_noticed_and_what_it_finished_counts(rig):
    console, devil = rig.console(100), rig.devils[300]
    finished, open_ = console.send("SETT QUATM001 1"), console.send("SETT QUATM001 2")
    rig.settle()
    term = devil.mailboxes.term.load()
    devil.finish(devil.received()[0])
    devil.boot()
    rig.run_for(0.75)
    assert console.received() == [(finished, "DONE"), (open_, "outcomeUnknown"), (0, "CPUstop"), (0, "CPUstart")]
    assert devil.mailboxes.term.load() not in (0, term)


def test_the_term_is_over_when_the_sender_is_told_and_a_late_answer_is_not_passed_on(rig):
    console, devil = rig.console(100), rig.devils[300]
    ticket = console.send("SETT QUATM001 1")
    rig.beating.remove(devil)
    rig.run_for(3.25)
    assert (console.received()[0], devil.mailboxes.term.load()) == ((ticket, "outcomeUnknown"), 0)
    devil.finish_all()
    rig.run_for(1)
    assert console.received() == []


def test_a_lease_runs_out_before_a_console_would_give_up_and_a_caron_that_stood_still_opens_a_new_term(rig):
    console, devil = rig.console(100), rig.devils[300]
    assert devil.mailboxes.lease.load() - rig.central.beat.load() == 1.5e9
    terms = rig.central.term.load(), devil.mailboxes.term.load()
    ticket = console.send("SETT QUATM001 1")
    rig.now += 100
    rig.settle()
    assert console.received() == [(ticket, "commandExpired")]
    assert (rig.state(300), rig.state(100), devil.received()) == ("Alive", "Alive", [])
    assert not set(terms) & {rig.central.term.load(), devil.mailboxes.term.load()}


def test_a_new_caron_tells_the_devils_who_is_alive_and_ends_the_open_commands_in_the_log(rig):
    console, devil = rig.console(100), rig.devils[300]
    console.send("SETT QUATM001 1")
    rig.settle()
    devil.received()
    rig.restart_caron()
    assert [int.from_bytes(frame.text, "little") for frame in devil.received(ROSTER)] == [console.incarnation]
    command, ending = rig.central.logs.command.read()[1]
    assert (ending.ends, ending.text) == (command.number, b"outcomeUnknown")


def test_a_damaged_term_is_whole_again_at_the_next_beat(rig):
    term = rig.devils[300].mailboxes.term
    whole = term.load()
    term.store(7)
    rig.run_for(0.25)
    assert term.load() == whole


def test_no_console_sees_a_new_term_beside_the_beat_from_before_it(rig):
    central, term, beats = rig.central, rig.central.term, []

    class Watched:
        def store(self, value):
            beats.append(central.beat.load())
            term.store(value)

    central.term = Watched()
    rig.now += 2
    rig.settle()
    assert beats == [rig.now * 1e9]
