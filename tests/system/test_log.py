"""The audit trail, from real processes."""

from tests.harness import outcome, run

ELEMENTS = "name,devil,address,min,max,slew\nQUATM001,300,sim,-100,100,1000\nCHHTM001,301,sim,-10,10,0.01\n"


def commands(plant):
    return [(line["text"][4:], line["outcome"]) for line in plant.log() if line["kind"] == "command"]


def test_the_log_outlives_the_plant_and_has_what_its_shutdown_halted(make_plant):
    plant = make_plant(ELEMENTS).up()
    console = plant.connect()
    slow = console.send("SETT", "CHHTM001", 9)
    run(console, "SETT", "QUATM001", 1)
    assert commands(plant) == [("SETT CHHTM001 9", None), ("SETT QUATM001 1", "done")]
    plant.down()
    assert outcome(slow) == "stopped"
    assert commands(plant) == [("SETT CHHTM001 9", "stopped"), ("SETT QUATM001 1", "done")]
    run(plant.up().connect(), "SETT", "QUATM001", 2)
    assert commands(plant)[1:] == [("SETT QUATM001 1", "done"), ("SETT QUATM001 2", "done")]
