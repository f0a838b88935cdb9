"""An alarm rises on any cycle that breaks its condition, and clears only on one that proves it over."""

import math

from dante.logger.alarms.book import ALARM, NORMAL, WARNING, AlarmBook
from dante.logger.alarms.conditions import ElementAlarms
from dante.mailbox.descriptions import Field
from dante.mailbox.watch_options import WatchOptions
from dante.store.queries import query_store
from dante.supervisor.config.check import check_plant
from tests.harness import run, wait_for, wait_for_archive, wait_for_message
from tests.logger.alarms.test_book import Supply, at

SPIKY = """
    from dante import Alarm, Element, Reading, service

    class Spiky(Element, code="SPK", period=0.002):
        value = Reading(float, alarm=Alarm(high=5))
        left = Reading(int)

        def control(self):
            self.left = max(self.left - 1, 0)
            self.value = 9 if self.left % 23 == 1 else 0

        @service("SPIK")
        def spike(self, count: int):
            self.left = 23 * count
"""


def test_every_spike_of_one_cycle_raises_its_alarm_once_at_a_period_of_two_milliseconds(make_plant):
    plant = make_plant("name,devil\nSPKTM001,300\n", {"spiky": SPIKY}, "[alive]\ntimeout = 20").up()
    console = plant.connect()
    wait_for_archive(console, "SPKTM001.value")
    run(console, "SPIK", "SPKTM001", 20)
    wait_for(lambda: console.get("SPKTM001.left") == 0)
    plant.down()
    assert [row.code for row in query_store(plant.folder, "log", kinds=["alarm"])["rows"]] == ["raised", "cleared"] * 20


def test_fast_alarms_that_do_not_fit_their_window_get_a_warning_and_no_larger_window(make_plant):
    elements = "name,devil\n" + "".join(f"SPKTM{number:03},300\n" for number in range(100))
    blueprint = check_plant(make_plant(elements, {"spiky": SPIKY}).folder)
    assert blueprint.window_sizes == {"300": 3 << 20}
    assert any("can miss a spike" in warning for warning in blueprint.warnings)


def test_a_readback_or_a_setpoint_that_is_not_a_number_clears_no_deviation():
    supply = Supply(follows="setpoint", within=0.1)
    assert supply.read(0, 1) == supply.read(math.nan, 1) == supply.read(0, math.nan) == {"deviation": WARNING}


def test_a_reading_that_has_not_been_measured_since_a_restart_clears_no_alarm():
    supply = Supply(high=8)
    supply.read(9)
    watches = [WatchOptions(True, high=8), WatchOptions(True), WatchOptions(True)]
    ElementAlarms("QUATM001", supply.FIELDS, watches, "", supply.book, ["current"]).judge((math.nan, 0, 0), True, at(1))
    assert supply.active() == {"limit": ALARM}


def test_a_whole_number_that_has_not_been_measured_since_a_restart_clears_no_alarm():
    book, fields = AlarmBook(), [Field("peaks", "int"), Field("measured_at", "float")]
    alarms = ElementAlarms("OSCTM001", fields, [WatchOptions(True, high=8), WatchOptions(True)], "", book, ["peaks"])
    levels = []
    for readings in ((9, 1.0), (0, math.nan), (0, 2.0)):
        alarms.judge(readings, True, at(1))
        levels.append(book.level("OSCTM001.peaks:limit"))
    assert levels == [ALARM, ALARM, NORMAL]


def test_a_restart_of_the_logger_does_not_clear_the_alarm_of_its_store(make_plant):
    plant = make_plant("name,devil,address\nQUATM001,300,sim\n")
    plant.write("data/store.sqlite", "This is no database." * 100)
    console = plant.up().connect()
    wait_for(console.alarms)
    run(console, "@ACK", "LOGGR201")
    console.messages()
    plant.kill(201)
    wait_for_message(console, "storeFailed")
    assert [(each.active, each.acknowledged) for each in wait_for(console.alarms)] == [(True, True)]
    assert "has stored no sample" in wait_for(lambda: query_store(plant.folder, "backlog"))  # it follows the message
