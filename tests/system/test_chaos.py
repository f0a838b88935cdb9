"""The fault campaign at a small size."""

from chaos import campaign
from chaos.topology import OneHost


def test_a_short_campaign_breaks_no_promise(tmp_path):
    result = campaign.run(tmp_path, OneHost(tmp_path), count=20, seed=1)
    assert not result.findings, campaign.report(result)
    assert (result.faults.total(), {action for action, _ in result.faults}) == (20, {"kill", "freeze", "scribble"})
    assert all([result.evidence.device_events, result.evidence.logged, result.evidence.reads["good"]])


def test_an_ioc_that_is_frozen_restarted_and_killed_breaks_no_promise(tmp_path):
    topology = OneHost(tmp_path, with_ioc=True)
    topology.roles = ("IOC",)
    result = campaign.run(tmp_path, topology, count=3, seed=4175, actions=("kill", "freeze", "restart"))
    assert not result.findings, campaign.report(result)
    assert ("freeze", "IOC") in result.faults
    assert len({write.ioc_started for write in result.evidence.ioc_writes}) > 1
