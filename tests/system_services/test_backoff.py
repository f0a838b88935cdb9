from dante.system.backoff import Backoff


def test_the_delay_doubles_up_to_its_limit_and_starts_over_after_a_reset():
    backoff = Backoff(0.5, 3)
    assert [backoff.fail() for _ in range(5)] == [0.5, 1, 2, 3, 3]
    assert backoff.failures == 5
    backoff.reset()
    assert (backoff.failures, backoff.delay, backoff.retry_at) == (0, 0, 0)
    assert (backoff.fail(now=100), backoff.retry_at) == (0.5, 100.5)
