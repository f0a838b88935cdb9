"""The thread that writes to the store, so that a slow or absent database holds up neither ALIVE nor the alarms."""

import logging
import math
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Any

from dante.logger.free_memory import return_free_memory
from dante.logger.plan import LoggerPlan
from dante.logger.storage.writer import StoreWriter
from dante.store import archive, log, retention
from dante.store.batch import Batch
from dante.store.database import Database, StoreDamagedError, StoreError, StoreFullError

_log = logging.getLogger(__name__)
_RETRY_DELAY = 1.0
_MAINTENANCE_INTERVAL = 60.0
_TRANSACTION_BYTES = 4 << 20
# When this much waits for a full disk, new samples are about to be dropped, and the oldest go instead.
_URGENT_BACKLOG = 64 << 20
# A store that has filled its disk waits this long for somebody to free space. It then goes on without waiting, for as
# long as it is full again within a day.
_FULL_DISK_WAIT, _STAYS_FULL_FOR = 30.0, 86_400.0
# What a transaction may take in the file besides twice its own size: a page of each table and index.
_SPARE_BYTES = 128 << 10
_DAY_NS = 86_400e9


def maintain_store(database: Database, settings: dict[str, Any], run: int, now: int, bind: bool = True) -> bool:
    """Sort the recent samples and apply the retention, a little at a time. True if there is more to delete."""
    if bind and (archive.is_volume_full(database) or archive.is_volume_old(database, now)):
        archive.compact_recent_samples(database)
        return_free_memory()  # sorting a volume takes tens of megabytes
    log.close_other_runs(database, run)
    steady = retention.advance_steady_time(database)
    log_for, archive_for = (int(settings[name] * _DAY_NS) for name in ("log_days", "archive_days"))
    retention.prune_spans(database, max(log_for, archive_for), steady)
    expired = retention.expired_ranges(database, log_for, now, steady)
    more = any(log.prune(database, run, before, since) for since, before in expired)
    expired = retention.expired_ranges(database, archive_for, now, steady)
    return archive.prune(database, expired, settings["archive_gib"] * 2**30) or more


class WriterThread:
    """Batches wait in `backlog`, and leave it only after their commit, when `on_commit` is called with each."""

    def __init__(self, plan: LoggerPlan, run: int, writer: StoreWriter, on_commit: Callable[[Batch], None]) -> None:
        self._plan = plan
        self._run = run
        self._on_commit = on_commit
        self._writer = writer
        self._changed = threading.Condition()
        self._closing = False
        self._last_attempt_failed = False
        self._next_maintenance = 0.0
        self._had_room_to_compact = True
        self._failing_since = 0.0
        self._deleted_oldest_at = -math.inf
        self._thread = threading.Thread(target=self._work, name="scribe", daemon=True)
        self._backlog: deque[tuple[Batch, int]] = deque()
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
                if self.problem:
                    self._changed.wait_for(lambda: self._closing, _RETRY_DELAY)
                else:
                    self._changed.wait_for(
                        lambda: self._backlog or self._closing, self._next_maintenance - time.monotonic()
                    )
                closing, batches, size = self._closing, [], 0
                for batch, more in self._backlog:
                    batches.append(batch)
                    if (size := size + more) > _TRANSACTION_BYTES or self._last_attempt_failed:  # less needs less room
                        break
            if batches or not closing:
                self._try_to_write(batches)
            if closing and (self.problem or not self._backlog):
                self._writer.close()
                return

    def _try_to_write(self, batches: list[Batch]) -> None:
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
            if self._last_attempt_failed:  # one dropped connection, or one lock held too long, is not yet trouble
                self.problem = str(error) if isinstance(error, StoreError) else f"The store fails: {error!r}."
            else:
                self._failing_since = time.monotonic()
            self._last_attempt_failed, self._next_maintenance = True, 0.0
        self.busy_since = None

    def _write(self, batches: list[Batch]) -> None:
        is_full = self._writer.write(batches)
        for batch in batches:
            with self._changed:
                self.backlog_bytes -= self._backlog.popleft()[1]
            self._on_commit(batch)
        if (
            (is_full and self._had_room_to_compact) or time.monotonic() >= self._next_maintenance
        ) and not self._closing:
            try:
                more, self._had_room_to_compact = self._maintain(bind=True), True
            except StoreFullError:  # the samples can be read as they are
                more, self._had_room_to_compact = self._maintain(bind=False), False
            self._next_maintenance = time.monotonic() + (0.1 if more else _MAINTENANCE_INTERVAL)

    def _maintain(self, bind: bool) -> bool:
        with self._writer.transaction() as database:
            return maintain_store(database, self._plan.settings, self._run, time.time_ns(), bind)

    def _make_room(self, size: int) -> bool:
        """Delete what the settings say, or else the oldest samples if waiting does not help. True if any went."""
        if self._maintain(bind=False):
            return True
        now = time.monotonic()
        has_waited = now - self._failing_since >= _FULL_DISK_WAIT or now - self._deleted_oldest_at < _STAYS_FULL_FOR
        is_pressing = self.backlog_bytes > _URGENT_BACKLOG or (has_waited and self._writer.has_filled_its_disk())
        if is_pressing and self._writer.delete_oldest_samples(2 * size + _SPARE_BYTES):
            self._deleted_oldest_at = now
            return True
        return False
