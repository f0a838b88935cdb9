"""The thread that writes to the store, so that a slow or absent database delays neither ALIVE nor the alarms."""

import logging
import math
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Any

from dante.logger.storage.writer import StoreWriter
from dante.store import archive, log, retention
from dante.store.batch import Batch
from dante.store.database import Database, StoreDamagedError, StoreError, StoreFullError
from dante.system.free_memory import return_free_memory

_log = logging.getLogger(__name__)
_RETRY_DELAY = 1.0
_MAINTENANCE_INTERVAL, _BUSY_MAINTENANCE_INTERVAL = 60.0, 0.1  # the second while there is more to delete
_TRANSACTION_BYTES = 4 << 20
# When this much waits for a full disk, the oldest stored samples are deleted, before new ones have to be dropped.
_URGENT_BACKLOG = 64 << 20
# When the store has filled its disk, wait this long for somebody to free space, and then delete the oldest samples.
# If the disk is full again within a day, do not wait again.
_FULL_DISK_WAIT, _STAYS_FULL_FOR = 30.0, 86_400.0
# What a transaction may take in the file besides twice its own size: a page of each table and index.
_SPARE_BYTES = 128 << 10
_DAY_NS = 86_400e9


def maintain_store(database: Database, settings: dict[str, Any], run: int, now: int, compact: bool = True) -> bool:
    """Compact the recent samples and delete expired data, a little at a time.

    Returns True if there is more to delete.
    """
    if compact and (archive.is_volume_full(database) or archive.is_volume_old(database, now)):
        archive.compact_recent_samples(database)
        return_free_memory()  # sorting a volume takes tens of megabytes
    log.close_other_runs(database, run)
    steady = retention.advance_steady_time(database)
    log_ns, archive_ns = (int(settings[name] * _DAY_NS) for name in ("log_days", "archive_days"))
    retention.prune_spans(database, max(log_ns, archive_ns), steady)
    expired = retention.expired_ranges(database, log_ns, now, steady)
    more = any(log.prune(database, run, since, before) for since, before in expired)
    expired = retention.expired_ranges(database, archive_ns, now, steady)
    return archive.prune(database, expired, settings["archive_gib"] * 2**30) or more


class WriterThread:
    """Writes batches to the store on its own thread, retries after a failure, and runs the maintenance.

    A batch leaves the backlog only after its commit. `on_commit` is then called with it, on this thread. `problem` says
    why writing fails, and `busy_since` when the present write began. `settings` is `[logger]` in `plant.toml`.
    """

    def __init__(self, settings: dict[str, Any], writer: StoreWriter, on_commit: Callable[[Batch], None]) -> None:
        self._settings = settings
        self._on_commit = on_commit
        self._writer = writer
        self._changed = threading.Condition()
        self._closing = False
        self._last_attempt_failed = False
        self._next_maintenance = 0.0
        self._had_room_to_compact = True
        self._failing_since = 0.0
        self._deleted_oldest_at = -math.inf
        self._thread = threading.Thread(target=self._work, name="store writer", daemon=True)
        self._backlog: deque[tuple[Batch, int]] = deque()  # each batch with its size
        self.backlog_bytes = 0
        self.problem = ""
        self.busy_since: float | None = None

    def start(self) -> None:
        self._thread.start()

    def submit(self, batch: Batch) -> None:
        size = batch.size()
        with self._changed:
            self._backlog.append((batch, size))
            self.backlog_bytes += size
            self._changed.notify()

    def close(self, timeout: float) -> list[Batch]:
        """Write the backlog, for `timeout` seconds at most, and stop. Returns the batches that were not written."""
        with self._changed:
            self._closing = True
            self._changed.notify()
        self._thread.join(timeout)
        with self._changed:
            return [batch for batch, _ in self._backlog]

    def _work(self) -> None:
        while True:
            with self._changed:
                if self.problem:
                    self._changed.wait_for(lambda: self._closing, _RETRY_DELAY)
                else:
                    timeout = self._next_maintenance - time.monotonic()
                    self._changed.wait_for(lambda: self._backlog or self._closing, timeout)
                closing, batches, total = self._closing, [], 0
                for batch, size in self._backlog:
                    batches.append(batch)
                    total += size
                    if total > _TRANSACTION_BYTES or self._last_attempt_failed:  # one batch alone needs less room
                        break
            if batches or not closing:
                self._try_to_write(batches)
            if closing and (self.problem or not self._backlog):
                self._writer.close()
                return

    def _try_to_write(self, batches: list[Batch]) -> None:
        """Write the batches once. After a failure, repair what can be repaired, and leave them for the next try."""
        self.busy_since = time.monotonic()
        try:
            try:
                self._write(batches)
                self.problem, self._last_attempt_failed = "", False
            except StoreDamagedError:
                self._writer.rebuild()
            except StoreFullError:
                if not (self._last_attempt_failed and self._make_room(sum(batch.size() for batch in batches))):
                    raise
        except Exception as error:
            if not isinstance(error, StoreError) and not self._last_attempt_failed:
                _log.exception("writing to the store failed")
            if self._last_attempt_failed:  # one dropped connection or one long lock is not yet a problem
                self.problem = str(error) if isinstance(error, StoreError) else f"The store fails: {error!r}."
            else:
                self._failing_since = time.monotonic()
            self._last_attempt_failed, self._next_maintenance = True, 0.0
        self.busy_since = None

    def _write(self, batches: list[Batch]) -> None:
        """Commit the batches, and then run the maintenance if it is due."""
        is_volume_full = self._writer.write(batches)
        for batch in batches:
            with self._changed:
                self.backlog_bytes -= self._backlog.popleft()[1]
            self._on_commit(batch)
        is_due = (is_volume_full and self._had_room_to_compact) or time.monotonic() >= self._next_maintenance
        if is_due and not self._closing:
            try:
                more, self._had_room_to_compact = self._maintain(compact=True), True
            except StoreFullError:  # the recent samples can also be read as they are
                more, self._had_room_to_compact = self._maintain(compact=False), False
            self._next_maintenance = time.monotonic() + (_BUSY_MAINTENANCE_INTERVAL if more else _MAINTENANCE_INTERVAL)

    def _maintain(self, compact: bool) -> bool:
        with self._writer.transaction() as database:
            return maintain_store(database, self._settings, self._writer.run, time.time_ns(), compact)

    def _make_room(self, size: int) -> bool:
        """Delete expired data, or else the oldest samples if waiting does not help. Returns True if any was deleted."""
        if self._maintain(compact=False):
            return True
        now = time.monotonic()
        has_waited = now - self._failing_since >= _FULL_DISK_WAIT or now - self._deleted_oldest_at < _STAYS_FULL_FOR
        is_urgent = self.backlog_bytes > _URGENT_BACKLOG or (has_waited and self._writer.has_filled_its_disk())
        if is_urgent and self._writer.delete_oldest_samples(2 * size + _SPARE_BYTES):
            self._deleted_oldest_at = now
            return True
        return False
