"""Alarms in a running plant: none misses a short spike, and a restart of the Logger clears none."""

from dante.store.queries import query_store
from dante.supervisor.config.check import check_plant
from tests.harness import run, wait_for, wait_for_archive, wait_for_message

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
    config = check_plant(make_plant(elements, {"spiky": SPIKY}).folder)
    assert config.window_sizes == {"300": 3 << 20}
    assert any("can miss a spike" in warning for warning in config.warnings)


def test_a_restart_of_the_logger_does_not_clear_the_alarm_of_its_store(make_plant):
    plant = make_plant("name,devil,address\nQUATM001,300,sim\n")
    plant.write("data/store.sqlite", "This is no database." * 100)
    console = plant.up().connect()
    wait_for(console.alarms)
    run(console, "@ACK", "LOGGR201")
    console.messages()
    plant.kill(201)
    wait_for_message(console, "storeFailed")
    assert [(alarm.active, alarm.acknowledged) for alarm in wait_for(console.alarms)] == [(True, True)]
    assert "has stored no sample" in wait_for(lambda: query_store(plant.folder, "backlog"))  # it follows the message
