"""The campaign and the soak on a plant that breaks promises on purpose, and the one window that stays open."""

import os
import signal
from pathlib import Path

from chaos import campaign, checker, soak
from chaos.sabotage import SABOTAGE, leaking
from chaos.topology import OneHost
from tests.harness import outcome, wait_for
from tests.system.journal import QUICK_TIMEOUT


def test_the_campaign_finds_promises_that_are_broken_on_purpose(tmp_path):
    topology = OneHost(tmp_path, SABOTAGE["twice"] + SABOTAGE["unsent"] + SABOTAGE["torn"])
    result = campaign.run(tmp_path, topology, count=1, seed=1)
    assert {finding.rule for finding in result.findings} >= {checker.TWICE, checker.UNSENT, checker.TORN}


def test_the_soak_finds_a_devil_that_leaks_descriptors_and_memory_below_an_early_peak(tmp_path):
    descriptors = "\n_control = Timestamp.control\nTimestamp.control = lambda self: [os.dup(0), _control(self)]\n"
    sabotage = leaking(kib_a_minute=60_000, peak_seconds=1) + descriptors
    passed, report = soak.run(tmp_path, OneHost(tmp_path, sabotage), seconds=4, seed=1)
    verdicts = {line[:26].strip(): line.partition("NOT FLAT: ")[2] for line in report.splitlines()}
    assert not passed
    assert verdicts["DEVIL 300"] == "its memory grows, its file descriptors grow", report


def test_a_devil_frozen_inside_a_service_finishes_that_one_command_after_outcome_unknown(make_plant):
    freezing = """
        import os, signal
        from dante import Element, service

        class Freezing(Element, code="FRZ"):
            @service("SETT")
            def store(self, value: int):
                if value == 1:
                    os.kill(os.getpid(), signal.SIGSTOP)
                with open("writes", "a") as file:
                    file.write(str(value))
    """
    plant = make_plant("name,devil\nFRZTM001,300\n", {"freezing": freezing}, QUICK_TIMEOUT).up()
    console, writes = plant.connect(), Path(plant.folder, "writes")
    tickets = [console.send("SETT", "FRZTM001", value) for value in (1, 2)]
    assert ([outcome(ticket) for ticket in tickets], writes.exists()) == (["outcomeUnknown"] * 2, False)
    os.kill(plant.pid(300), signal.SIGCONT)
    wait_for(lambda: outcome(console.send("SETT", "FRZTM001", 3)) == "done")
    assert writes.read_text() == "13"
