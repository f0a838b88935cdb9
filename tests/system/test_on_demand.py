"""Measurements on demand in a plant of real processes, from scripts, the command line and panels."""

import json

import pytest

import dante
from dante.mailbox.grants import NOBODY
from tests.harness import WAIT_TIMEOUT, error_of, run, wait_for

SCOPE = """
from dante import Element, Reading, on_demand, service

class Scope(Element, code="OSC", period=0.05):
    trace = Reading(int, length=4)

    @on_demand("trace")
    def acquire(self):
        self.trace = [self.measurements + 1] * 2

    @service("ARM")
    def arm(self):
        pass
"""


@pytest.fixture(scope="module")
def plant(make_module_plant):
    return make_module_plant("name,devil,address\nOSCTM001,300,\nQUATM001,300,sim", {"scope": SCOPE}).up()


@pytest.fixture
def console(plant):
    with dante.connect(plant.folder) as console:
        wait_for(lambda: not console.get("OSCTM001.measuring"))
        yield console


def keeps_measuring(console):
    before = wait_for(lambda: [console.get("OSCTM001.measurements")])[0]
    wait_for(lambda: console.get("OSCTM001.measurements") > before + 3)


def test_a_request_needs_no_reservation_and_gets_just_its_count(plant, console):
    with dante.connect(plant.folder) as holder:
        run(holder, "ARM", "OSCTM001")
        before = console.get("OSCTM001.measurements")
        console.measure("OSCTM001", 4).wait(WAIT_TIMEOUT)
        wait_for(lambda: not console.get("OSCTM001.measuring"))
        assert (list(console.get("OSCTM001.trace")), console.read("OSCTM001").owner) == (
            [before + 4] * 2,
            holder.number,
        )


def test_a_request_needs_no_rights():
    assert not NOBODY.refusal("DMND", "OSCTM001", True)
    assert not NOBODY.refusal("WANT", "OSCTM001", True)
    assert NOBODY.refusal("ARM", "OSCTM001", False)


def test_it_measures_until_the_last_demand_is_closed(plant, console):
    other = plant.connect()
    other.demand("OSCTM001")
    with console.demand("osctm001"):
        console.demand("OSCTM001").close()
        other.close()
        keeps_measuring(console)
    wait_for(lambda: not console.get("OSCTM001.measuring"))
    assert [message for message in console.messages() if message.kind == "error"] == []


def test_a_subscription_to_a_measured_reading_holds_the_request(console):
    with console.subscribe("OSCTM001.owner"):
        assert not console.__dante__.demands._holders
    with console.subscribe("OSCTM001.trace"):
        keeps_measuring(console)
    wait_for(lambda: not console.get("OSCTM001.measuring"))


def test_requests_lapse_with_a_console_that_dies(plant, console):
    script = plant.script(
        "import dante; c = dante.connect(); c.demand('OSCTM001'); c.measure('OSCTM001', 10**9).wait()"
    )
    keeps_measuring(console)
    script.kill()
    wait_for(lambda: not console.get("OSCTM001.measuring"))


def test_an_element_with_nothing_on_demand_takes_a_demand_but_no_count(plant, console):
    console.demand("QUATM001").close()
    assert error_of(console.measure("QUATM001")).code == "serviceNotFound"
    assert "measures nothing on demand" in plant.cli("measure", "QUATM001", check=False).stderr
    with pytest.raises(dante.UnknownNameError):
        console.demand("QUATM002")


def test_the_command_line_prints_each_measurement(plant, console):
    before = console.get("OSCTM001.measurements")
    lines = plant.cli("measure", "OSCTM001", "--count", 2, "--json").stdout.splitlines()
    assert [json.loads(line)["trace"] for line in lines] == [[before + 1] * 2, [before + 2] * 2]


@pytest.mark.parametrize("cpu", [300, 200])
def test_a_demand_outlives_a_restart(plant, console, cpu):
    with console.demand("OSCTM001"):
        keeps_measuring(console)
        plant.kill(cpu)
        plant.wait_until_alive()
        keeps_measuring(console)


def test_an_open_panel_holds_the_request_and_a_table_does_not(plant, console, qtbot):
    from dante.consoles.panels.generated import GeneratedPanel
    from dante.consoles.panels.table import TablePanel
    from dante.consoles.state.session import ConsoleSession
    from dante.consoles.widgets.theme import apply_theme

    apply_theme("dark")
    desk = ConsoleSession(plant.folder)
    try:
        qtbot.addWidget(TablePanel(desk, "*"))
        assert not desk._demands
        qtbot.addWidget(panel := GeneratedPanel(desk, "OSCTM001"))
        keeps_measuring(console)
        desk.forget_panel(panel)
        wait_for(lambda: not console.get("OSCTM001.measuring"))
    finally:
        desk.close()
