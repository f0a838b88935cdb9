import signal
import time

from dante.system.child_process import ChildProcess, stop_children
from dante.system.processes import PYTHON
from dante.system.waiting import wait_until
from tests.harness import wait_for


def test_a_child_gets_its_data_and_its_exit_is_logged_with_the_delay(tmp_path, caplog):
    child = ChildProcess("The child", [*PYTHON, "-S", "-c", "raise SystemExit(int(input()))"], tmp_path, data=7)
    assert child.is_due()
    child.start()
    assert not child.is_due()
    wait_for(child.has_ended)
    child.restart_later(child.reap())
    assert caplog.messages == ["The child ended with status 7. Restarting it in 0.1 s."]
    wait_for(child.is_due)


def test_the_restart_delay_doubles_up_to_a_limit_and_starts_over_after_a_long_run(tmp_path, monkeypatch):
    child, now, delays = ChildProcess("The child", ["./missing"], tmp_path), 100.0, []
    monkeypatch.setattr(time, "monotonic", lambda: now)
    for _ in range(8):
        assert child.start() is None
        delays.append(round(child.start_at - now, 6))
    assert delays == [0.1, 0.2, 0.4, 0.8, 1.6, 3.2, 5, 5]
    assert "./missing" in child.start_error
    now += 5
    child.restart_later(1)
    assert (child.backoff.failures, child.start_at) == (1, now + 0.1)


def test_a_paused_child_is_stopped_in_good_order_and_held_down(tmp_path):
    child = ChildProcess("The child", ["sleep", "60"], tmp_path)
    child.start()
    process = child.process
    process.send_signal(signal.SIGSTOP)
    stop_children([child])
    assert (process.returncode, child.is_held_down(), child.is_due()) == (-signal.SIGTERM, True, False)


def test_a_wait_says_whether_its_condition_came_true():
    answers = iter([False, False, True])
    assert wait_until(answers.__next__, timeout=60, interval=0) is True
    assert wait_until(lambda: False, timeout=0, interval=0) is False
