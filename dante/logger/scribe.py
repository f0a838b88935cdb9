"""The thread that writes to the store, so that a slow or absent database holds up neither ALIVE nor the alarms."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Any

from dante.logger.free_memory import return_free_memory
from dante.logger.plan import LoggerPlan
from dante.store import archive, log
from dante.store.batch import Batch, keep_batch
from dante.store.database import Database, StoreError, open_database
from dante.store.schema import migrate

_log = logging.getLogger(__name__)
_RETRY_AFTER = 1.0
_TIDY_EVERY = 60.0
_TRANSACTION_BYTES = 4 << 20
_DAY_NS = 86_400e9


def tidy(database: Database, settings: dict[str, Any], run: int, now: int) -> bool:
    """Sort the recent samples and apply the retention, a little at a time. True if there is more to delete."""
    if archive.is_volume_full(database) or archive.is_volume_old(database, now):
        archive.bind_volume(database)
        return_free_memory()  # sorting a volume takes tens of megabytes
    log.close_other_runs(database, run)
    more = log.prune(database, run, now - int(settings["log_days"] * _DAY_NS))
    return (
        archive.prune(database, now - int(settings["archive_days"] * _DAY_NS), settings["archive_gib"] * 2**30) or more
    )


class Scribe:
    """Batches wait in `backlog`, and leave it only after their commit, when `on_commit` is called with each."""

    def __init__(self, plan: LoggerPlan, run: int, on_commit: Callable[[Batch], None]) -> None:
        self._plan = plan
        self._run = run
        self._on_commit = on_commit
        self._database: Database | None = None
        self._changed = threading.Condition()
        self._closing = False
        self._stumbled = False
        self._next_tidy = 0.0
        self._thread = threading.Thread(target=self._work, name="scribe", daemon=True)
        self._backlog: deque[tuple[Batch, int]] = deque()
        self.backlog_bytes = 0
        self.trouble = ""
        self.busy_since: float | None = None

    def start(self) -> None:
        self._thread.start()

    def hand(self, batch: Batch) -> None:
        size = batch.size()
        with self._changed:
            self._backlog.append((batch, size))
            self.backlog_bytes += size
            self._changed.notify()

    def close(self, patience: float) -> list[Batch]:
        """Write what is left. Returns what could not be written."""
        with self._changed:
            self._closing = True
            self._changed.notify()
        self._thread.join(patience)
        with self._changed:
            return [batch for batch, _ in self._backlog]

    def _work(self) -> None:
        while True:
            with self._changed:
                if self.trouble:
                    self._changed.wait_for(lambda: self._closing, _RETRY_AFTER)
                else:
                    self._changed.wait_for(lambda: self._backlog or self._closing, self._next_tidy - time.monotonic())
                closing, batches, size = self._closing, [], 0
                for batch, more in self._backlog:
                    batches.append(batch)
                    if (size := size + more) > _TRANSACTION_BYTES:
                        break
            if batches or not closing:
                self._attempt(batches)
            if closing and (self.trouble or not self._backlog):
                self._disconnect()
                return

    def _attempt(self, batches: list[Batch]) -> None:
        self.busy_since = time.monotonic()
        try:
            self._write(batches)
            self.trouble, self._stumbled = "", False
        except Exception as error:
            if not isinstance(error, StoreError) and not self._stumbled:
                _log.exception("writing to the store failed")
            if self._stumbled:  # one dropped connection, or one lock held too long, is not yet trouble
                self.trouble = str(error) if isinstance(error, StoreError) else f"The store fails: {error!r}."
            self._stumbled, self._next_tidy = True, 0.0
            self._disconnect()
        self.busy_since = None

    def _write(self, batches: list[Batch]) -> None:
        if self._database is None:
            self._database = open_database(Path(self._plan.folder), self._plan.settings["store"], writer=True)
            migrate(self._database)
        database = self._database
        with database.transaction():
            for batch in batches:
                keep_batch(database, batch)
            full = archive.is_volume_full(database)
        for batch in batches:
            with self._changed:
                self.backlog_bytes -= self._backlog.popleft()[1]
            self._on_commit(batch)
        if (full or time.monotonic() >= self._next_tidy) and not self._closing:
            with database.transaction():
                more = tidy(database, self._plan.settings, self._run, time.time_ns())
            self._next_tidy = time.monotonic() + (0.1 if more else _TIDY_EVERY)

    def _disconnect(self) -> None:
        if self._database is not None:
            self._database.close()
            self._database = None
