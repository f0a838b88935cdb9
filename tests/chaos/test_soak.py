"""The soak's verdict on series that are made up: 240 samples over 20 minutes."""

import pytest

from chaos.soak import Usage, growth, problems

MEMORY = ["its memory grows"]


def series(kib=lambda minute: 20_000, descriptors=lambda minute: 9, pid=lambda minute: 1):
    minutes = [turn / 12 for turn in range(1, 241)]
    return [Usage(minute, pid(minute), int(kib(minute)), descriptors(minute)) for minute in minutes]


@pytest.mark.parametrize(
    ("kib", "found"),
    [
        pytest.param(lambda minute: min(minute, 4) * 4000, [], id="caches that fill early"),
        pytest.param(lambda minute: 1000 * (minute % 2.2), [], id="a buffer that fills and is emptied"),
        pytest.param(lambda minute: 3000 if 7 < minute < 11 else 5000, [], id="memory given back for a while"),
        pytest.param(lambda minute: 9000 if minute > 19 else 5000, [], id="a peak at the end"),
        pytest.param(lambda minute: 300 * minute, MEMORY, id="a leak"),
        pytest.param(lambda minute: 300 * minute + (30_000 if minute < 2 else 0), MEMORY, id="a leak after a peak"),
        pytest.param(lambda minute: 300 * minute + 5000 * (minute % 2.2), MEMORY, id="a leak under a buffer"),
        pytest.param(lambda minute: 1024 * (minute // 3.4), MEMORY, id="a leak in steps of the allocator"),
    ],
)
def test_memory_is_judged_by_the_slope_of_its_minima(kib, found):
    assert problems(series(kib)) == found


def test_the_slope_is_in_kib_a_minute():
    assert growth(series(lambda minute: 300 * minute)) == pytest.approx(300, abs=1)


def test_descriptors_may_come_and_go_but_not_add_up():
    assert problems(series(descriptors=lambda minute: 9 + (minute % 1 < 0.2))) == []
    assert problems(series(descriptors=lambda minute: 9 + int(minute / 8))) == ["its file descriptors grow"]


def test_a_process_that_was_restarted_or_hardly_seen_is_not_flat():
    assert problems(series(pid=lambda minute: minute // 8)) == ["it was restarted"]
    assert problems(series()[:1]) == ["it ran too briefly"]
