"""One supply's part in a synchronous ramp. Each supply follows a straight line in time, so they stay together."""

import pytest

from dante import CommandError
from dante.classes.magnet import MagnetSupply
from dante.testing import Bench


@pytest.mark.parametrize("seconds", [2, 30])
@pytest.mark.parametrize("target", [-100, 0.37, 100])
def test_the_readback_is_within_one_percent_of_the_line_throughout_and_never_ahead(target, seconds):
    bench = Bench(MagnetSupply, slew=50)
    ramp = bench.send("SRMP", target, seconds)
    for step in range(1, 700):
        bench.advance(seconds / 700)
        assert 0 <= step / 700 - bench.read().current / target < 0.01
    ramp.wait(timeout=seconds / 100 + 0.1)
    assert bench.read().current == target


@pytest.mark.parametrize(("target", "seconds", "said"), [(100, 1, "the slew rate is 50"), (-1, 10, "polarity")])
def test_the_devil_refuses_a_ramp_that_the_supply_cannot_follow(target, seconds, said):
    bench = Bench(MagnetSupply, slew=50, unipolar=True)
    with pytest.raises(CommandError, match=said):
        bench.run("SRMP", target, seconds)
    assert bench.read().current == 0
