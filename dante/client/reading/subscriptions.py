"""Subscriptions. They watch the map, so any number of them cost the hardware and its DEVIL nothing."""

import contextlib
import math
import threading
import time
from collections.abc import Callable
from functools import partial
from typing import Self

from dante.client.callbacks import call_guarded
from dante.client.reading.reader import Reader
from dante.client.reading.updates import PendingUpdates, Update, UpdateFilter
from dante.errors import DanteError, StaleError

# A record is looked at twice in its element's period, within these bounds. Commands change it between periods.
_QUICKEST_LOOK, _SLOWEST_LOOK = 0.002, 0.02
# A record that has not been written is judged this often, as it goes stale with no sign.
_JUDGE_EVERY = 0.2


class _Watched:
    def __init__(self, reader: Reader, name: str, field: str, gate: UpdateFilter) -> None:
        self._reader = reader
        self._address = (name, field)
        self._gate = gate
        self._version: object = None
        self._judged_at = -math.inf
        self._is_gone = False
        self.interval = _SLOWEST_LOOK

    def look(self, now: float) -> Update | None:
        name, field = self._address
        try:
            view = self._reader.element(name)
            version = view and view.version()
            if version == self._version and now < min(self._gate.due, self._judged_at + _JUDGE_EVERY):
                return None
            self._version, self._judged_at = version, now
            fields = vars(self._reader.read(name))
        except DanteError as error:  # a reload took the element away; it may come back
            update = Update(name, field, None, time.time(), "stale", str(error))
            is_gone = True
        else:
            self.interval = min(max(fields.get("period", math.inf) / 2, _QUICKEST_LOOK), _SLOWEST_LOOK)
            quality, reason = fields["quality"], fields["quality_reason"]
            if quality == "invalid" and view and view.reading(field) is None:  # the DEVIL's own fields still hold
                quality, reason = "good", ""
            if is_gone := quality == "good" and field not in fields:
                quality, reason = "stale", f"{name} has no field {field} any more"
            update = Update(name, field, fields[field] if quality == "good" else None, fields["time"], quality, reason)
        if is_gone and not self._is_gone:  # it is stale already, from the restart, but not for that reason
            self._gate.due = -math.inf
        self._is_gone = is_gone
        return update if self._gate.passes(update, now) else None


class Subscription:
    """Made by `Console.subscribe`. Take its updates with `get`, `for` or `async for`, unless it has a callback."""

    def __init__(self, watched: list[_Watched], callback: Callable[[Update], object] | None) -> None:
        self._watched = watched
        self._newest = PendingUpdates()
        self._changed = threading.Condition()
        self._wakers: list[Callable[[], object]] = []
        self._at_close = contextlib.ExitStack()
        self._closed = False
        self._next_look = 0.0
        self._look(time.monotonic())
        if callback is not None:
            threading.Thread(target=self._deliver, args=(callback,), name="dante subscription", daemon=True).start()

    def _look(self, now: float) -> None:
        updates = [update for each in self._watched if (update := each.look(now))]
        self._next_look = now + min(each.interval for each in self._watched)
        if updates:
            with self._changed:
                for update in updates:
                    self._newest.put(update)
                self._wake()

    def _wake(self) -> None:
        self._changed.notify_all()
        while self._wakers:
            with contextlib.suppress(RuntimeError):  # its event loop has closed
                self._wakers.pop()()

    def _deliver(self, callback: Callable[[Update], object]) -> None:
        for update in self:
            call_guarded(callback, update)

    def _take(self, timeout: float | None) -> Update | None:
        with self._changed:
            self._changed.wait_for(lambda: self._closed or self._newest, timeout)
            return self._newest.take() if self._newest and not self._closed else None

    def get(self, timeout: float | None = None) -> Update:
        """The next update. Raises TimeoutError if none comes in `timeout` seconds."""
        if update := self._take(timeout):
            return update
        raise DanteError("The subscription is closed.") if self._closed else TimeoutError(f"No update in {timeout} s.")

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Update:
        if update := self._take(None):
            return update
        raise StopIteration

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Update:
        import asyncio

        while True:
            woken = asyncio.Event()
            waker = partial(asyncio.get_running_loop().call_soon_threadsafe, woken.set)
            with self._changed:
                if self._closed:
                    raise StopAsyncIteration
                if self._newest:
                    return self._newest.take()
                self._wakers.append(waker)
            try:
                await woken.wait()
            finally:
                with self._changed, contextlib.suppress(ValueError):
                    self._wakers.remove(waker)

    def close(self) -> None:
        """End it, and any loop over it. Closing the console does so too."""
        with self._changed:
            self._closed = True
            self._wake()
            at_close = self._at_close.pop_all()
        at_close.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class Watcher:
    """One console's subscriptions, and the one thread that looks after them while there are any."""

    def __init__(self, reader: Reader) -> None:
        self._reader = reader
        self._open: list[Subscription] = []
        self._lock = threading.RLock()
        self._running = False

    def subscribe(
        self,
        pairs: list[tuple[str, str]],
        callback: Callable[[Update], object] | None,
        period: float | None,
        tolerance: float,
        heartbeat: float | None,
    ) -> Subscription:
        if period is not None and (tolerance or heartbeat is not None):
            raise ValueError("A subscription has a period, or else a tolerance and a heartbeat.")
        if not tolerance >= 0 or not all(seconds is None or seconds > 0 for seconds in (period, heartbeat)):
            raise ValueError("period and heartbeat should be above zero, and tolerance not below it.")
        if callback is not None and not callable(callback):
            raise TypeError(f"The callback {callback!r} cannot be called. Write period=, tolerance= or field= by name.")
        for name, field in pairs:
            with contextlib.suppress(StaleError):
                self._reader.get(f"{name}.{field}")  # a wrong field is refused here
        watched = [_Watched(self._reader, *pair, UpdateFilter(period, tolerance, heartbeat)) for pair in pairs]
        subscription = Subscription(watched, callback)
        with self._lock:
            self._open.append(subscription)
            if not self._running:
                self._running = True
                threading.Thread(target=self._run, name="dante watcher", daemon=True).start()
        return subscription

    def close(self) -> None:
        for subscription in list(self._open):
            subscription.close()

    def _run(self) -> None:
        while True:
            with self._lock:
                self._open = open_ = [each for each in self._open if not each._closed]
                self._running = bool(open_)
                if not open_:
                    return
            began = time.monotonic()
            for subscription in list(open_):
                if subscription._next_look <= began:
                    subscription._look(began)
            now = time.monotonic()
            # However many fields are watched, the program keeps half of its time.
            time.sleep(max(min(each._next_look for each in open_) - now, now - began))
