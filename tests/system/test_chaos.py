"""The fault campaign at a small size."""

from chaos import campaign
from chaos.topology import OneHost


def test_a_short_campaign_breaks_no_promise(tmp_path):
    result = campaign.run(tmp_path, OneHost(tmp_path), count=20, seed=1)
    assert not result.findings, campaign.report(result)
    assert (result.faults.total(), {action for action, _ in result.faults}) == (20, {"kill", "freeze", "scribble"})
    assert all([result.evidence.device_events, result.evidence.logged, result.evidence.reads["good"]])
