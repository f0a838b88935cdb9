"""The beam's lifetime."""

import numpy
import pytest

from dante.consoles.panels.beam_current import lifetime


def test_the_lifetime_comes_from_the_decay_since_the_last_injection_and_never_from_noise():
    times = numpy.arange(600) / 10
    noise = numpy.random.default_rng(1).normal(1, 1e-4, 600)
    currents = numpy.where(times < 20, 5, 16) * numpy.exp(-times / 3600) * noise
    assert lifetime(times, currents) == pytest.approx(3600, rel=0.02)
    assert lifetime(times, 16 * noise) is None
    assert lifetime(times, numpy.zeros(600)) is None
