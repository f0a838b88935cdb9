"""CARON and the Logger, whom the test plays."""

import pytest

from dante.mailbox.central import WindowPlace
from dante.mailbox.layouts import LOGGER, MIB


@pytest.fixture
def logger(rig, tmp_path):
    rig.file.grow(tmp_path / "map", 11 * MIB)
    rig.devils[LOGGER] = type(rig.devils[300])(rig, WindowPlace(LOGGER, 10 * MIB, MIB, 1))
    rig.publish()
    rig.start_devils()
    rig.run_for(0.5)
    return rig.devils[LOGGER]


def flood(rig, console, most):
    """How many commands ended before the console was held up."""
    for count in range(most):
        console.send(f"SETT QUATM001 {'9' * 2000}")
        rig.settle()
        if not rig.devils[300].finish_all():
            return count
        rig.settle()
        console.received()
    return most


def test_a_flood_waits_for_a_living_logger_and_another_consoles_stop_does_not(rig, logger):
    flooder, quiet, area = rig.console(100), rig.console(101), rig.central.logs.command
    assert 100 < flood(rig, flooder, 2000) < 2000
    position, entries = area.read()
    assert entries[0].number == 1
    for _ in range(2):
        quiet.send("STOP CHHTM001")
        rig.settle()
        assert rig.devils[301].finish_all() == ["101 STOP CHHTM001"]
    area.stored_up_to.store(position)
    assert flood(rig, flooder, 100) == 100


def test_control_goes_on_when_the_logger_is_dead_and_its_commands_are_refused(rig, logger):
    console = rig.console(100)
    assert flood(rig, console, 2000) < 2000
    rig.beating.discard(logger)
    rig.run_for(4)
    assert flood(rig, console, 1000) == 1000
    console.send("@ACK QUATM001")
    rig.settle()
    assert console.codes() == ["CPUnotAlive"]


def test_the_command_area_holds_ten_seconds_at_a_thousand_commands_a_second(rig):
    area = rig.central.logs.command
    for _ in range(10_000):
        area.append(0, b"", area.append(0, b"%b\n100 SETT QUATM001 -1.2345678901234567e-05" % (b"u" * 32)))
    assert area.read()[1][0].number == 1
