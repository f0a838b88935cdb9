from dante.caron.alive_rules import CounterWatch, Seen


def test_a_counter_stalls_only_after_a_whole_time_out_without_a_move():
    watch = CounterWatch(timeout=3)
    seen = [watch.observe(counter, now) for counter, now in [(5, 0), (5, 2.9), (6, 2.95), (6, 5.9), (6, 6), (7, 60)]]
    assert seen == [Seen.READABLE, None, Seen.MOVED, None, Seen.STALLED, Seen.MOVED]


def test_time_in_which_caron_did_not_look_is_not_held_against_a_cpu():
    watch = CounterWatch(timeout=3)
    watch.observe(5, now=0)
    watch.restart_timeout(now=100)
    assert (watch.observe(5, now=102), watch.observe(5, now=103)) == (None, Seen.STALLED)
