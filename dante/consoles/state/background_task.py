"""Asking the store without making the screen wait."""

import threading
from collections.abc import Callable
from typing import Generic, TypeVar

T = TypeVar("T")


class BackgroundTask(Generic[T]):
    """One question, on a thread of its own. The screen looks for `done` at its next refresh."""

    def __init__(self, question: Callable[[], T]) -> None:
        self.answer: T | None = None
        self.error: Exception | None = None
        self.done = False
        threading.Thread(target=self._ask, args=(question,), name="console inquiry", daemon=True).start()

    def _ask(self, question: Callable[[], T]) -> None:
        try:
            self.answer = question()
        except Exception as error:
            self.error = error
        self.done = True
