"""Putting what a command did into the plant's log, whether or not the plant runs."""

import time
from pathlib import Path

from dante.cli.shared.output import warn
from dante.mailbox.messages import printable
from dante.plant.accounts import person_name


def log_action(folder: Path, code: str, text: str) -> None:
    """Log an action in the name of the person who typed the command. Prints a warning if that fails."""
    from dante.plant.actions import record_action
    from dante.plant.hosts import host_of
    from dante.plant.running import find_running

    record = record_action if find_running(folder) or host_of(folder) else _write_to_store
    if problem := record(folder, code, text):
        warn(f"This may be missing from `dante log`. {problem}")


def _write_to_store(folder: Path, code: str, text: str) -> str:
    """Write an action straight into the store of a plant that is down. Return why that failed, or nothing."""
    from dante.store.log import ACTION, LogRow
    from dante.supervisor.crash_recovery import store_rows

    now = time.time_ns()
    row = LogRow(now, now, ACTION, 0, None, printable(person_name()), None, printable(text), code)
    return store_rows(folder, [row])
