"""Finds and checks the places of a window's records."""

from dante.mailbox._core import MapFault
from dante.mailbox.alarm_board import ALARM_BOARD_SIZE
from dante.mailbox.layouts import LOGGER, QUEUE_LIST_SIZE, WINDOW, WORD_BYTES, record_size
from dante.mailbox.records import record_layout
from dante.mailbox.window import Window


class RecordIndex:
    """Where the records of one incarnation of a window lie. Raises MapFault if the window's tables are impossible.

    Attributes:
        offsets: The offset of each element's record, by the element's name.
        sizes: The size of each record's body, by its offset. The queue list or the Logger's alarm board is among them.
        tables_end: The offset at which the tables end and the records start.
    """

    def __init__(self, window: Window) -> None:
        self.offsets: dict[bytes, int] = {}
        self.sizes: dict[int, int] = {}
        if window.cpu == LOGGER:
            self.sizes[WINDOW.size], self.tables_end = ALARM_BOARD_SIZE, WINDOW.size
            return
        try:
            sizes = [record_layout(element_class.readings).size for element_class in window.classes()]
            for entry in window.entries():
                window.checked_static_bytes(entry)
                self.offsets[entry.name], self.sizes[entry.record] = entry.record, sizes[entry.class_index]
        except Exception as error:  # the tables may hold anything
            raise MapFault(f"impossible tables ({type(error).__name__})") from None
        if not self.sizes or any(
            at < WINDOW.size or size <= 0 or (at | size) % WORD_BYTES or at + record_size(size) > len(window.memory)
            for at, size in self.sizes.items()
        ):
            raise MapFault("impossible records")
        self.tables_end = min(self.sizes)
        self.sizes[WINDOW.offset("queue_list")] = QUEUE_LIST_SIZE
