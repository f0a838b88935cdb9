"""Calls that run on another thread."""

import threading

from dante.consoles.state.background_task import BackgroundTask
from tests.harness import wait_for


def test_a_task_does_not_make_its_caller_wait_and_then_has_the_result():
    may_end = threading.Event()
    task = BackgroundTask(lambda: may_end.wait() and 42)
    assert (task.done, task.result) == (False, None)
    may_end.set()
    wait_for(lambda: task.done)
    assert (task.result, task.error_text) == (42, "")


def test_an_error_without_a_message_still_has_a_text_for_the_operator():
    task = BackgroundTask(lambda: next(iter(())))
    wait_for(lambda: task.done)
    assert (task.result, task.error_text) == (None, "StopIteration")
