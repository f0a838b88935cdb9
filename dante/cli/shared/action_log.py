"""Putting what a subcommand did into the plant's log, whether the plant runs or not."""

import sys
import time
from pathlib import Path


def log_action(folder: Path, code: str, text: str) -> None:
    """Log an action in the name of the person who typed the command. Prints a warning if that fails."""
    from dante.plant.actions import record_action
    from dante.plant.hosts import host_of
    from dante.plant.running import find_running

    trouble = (
        record_action(folder, code, text) if find_running(folder) or host_of(folder) else _store(folder, code, text)
    )
    if trouble:
        print(f"Warning: This may be missing from `dante log`. {trouble}", file=sys.stderr)


def _store(folder: Path, code: str, text: str) -> str:
    from dante.mailbox.messages import printable
    from dante.plant.accounts import person_name
    from dante.store.log import ACTION, LogRow
    from dante.supervisor.crash_recovery import store_rows

    now = time.time_ns()
    return store_rows(
        folder, [LogRow(now, now, ACTION, 0, None, printable(person_name()), None, printable(text), code)]
    )
