"""Errors and warnings as they arrive, and the tables that explain them."""

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QCheckBox, QFrame, QScrollArea, QSplitter, QTableView, QVBoxLayout

from dante.consoles.panels.base import Panel, heading
from dante.consoles.state.message_history import Key, is_coming_or_going
from dante.consoles.widgets.basic import ElidedLabel, Label, Segments, button, clock, row, search_field
from dante.consoles.widgets.table import Cell, Column, KeyedTable
from dante.errors import Explanation, PlantError
from dante.errors import explanations as own_explanations
from dante.plant.tables.error_codes import read_explanations

_MESSAGE_COLUMNS = (
    Column("Time", "00:00:00"),
    Column("Kind", "▲ WARN"),
    Column("CPU", "300"),
    Column("Code", "elementReserved ×000"),
    Column("Text", "", spare=True),
)
_CODE_COLUMNS = (
    Column("Name", "CARONreadDEVILMB"),
    Column("Kind", "location"),
    Column("From", "DANTE"),
    Column("Description", ""),
)


class _Account(QScrollArea):
    """Headed paragraphs beside or below a table."""

    def __init__(self) -> None:
        super().__init__(widgetResizable=True)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.paragraphs: dict[str, str] = {}
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setMinimumSize(200, 60)
        self.hide()

    def tell(self, paragraphs: dict[str, str]) -> None:
        paragraphs = {title: text for title, text in paragraphs.items() if text}
        if paragraphs == self.paragraphs:
            return
        self.paragraphs, page = paragraphs, QFrame()
        column = QVBoxLayout(page)
        column.setContentsMargins(12, 0, 8, 6)
        column.setSpacing(1)
        for title, text in paragraphs.items():
            body = Label(text, wrap=True)
            body.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
            body.setMinimumWidth(100)
            column.addWidget(heading(title))
            column.addWidget(body)
        column.addStretch(1)
        self.setWidget(page)
        self.setVisible(bool(paragraphs))


class _Explaining(Panel):
    dante_margin = 6

    def dante_foundation(self) -> object:
        return None

    def _explanations(self) -> dict[str, Explanation]:
        try:
            return read_explanations(self.dante_session.folder)
        except PlantError as error:
            self.complain(str(error))
            return own_explanations()

    def _add_with_account(self, table: QTableView, orientation: Qt.Orientation) -> None:
        self._account = _Account()
        table.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)  # the account has the whole text
        both = QSplitter(orientation, childrenCollapsible=False, handleWidth=5)
        both.addWidget(table)
        both.addWidget(self._account)
        both.setSizes([5500, 4500])
        self.add(both, stretch=1)


class MessagesPanel(_Explaining):
    name = "messages"
    dante_icon = "messages"
    dante_place = "below"

    def build(self) -> None:
        self._edition = -1
        self._known: dict[str, Explanation] = {}
        self._search = search_field("Filter", self._fill)
        self._kinds = Segments(("all", "errors", "warnings"), "all")
        self._kinds.chosen.connect(self._choose_kind)
        self._consoles = QCheckBox("Consoles")
        self._consoles.setToolTip("Also show consoles as they come and go")
        self._consoles.toggled.connect(self._fill)
        self._dropped = ElidedLabel(tone="muted")
        self._table = KeyedTable[Key](_MESSAGE_COLUMNS, self._cells, "No messages.")
        self._table.clicked.connect(self._mark_seen)
        clear = button("Clear", self.dante_session.book.clear, hint="Empty this list. The plant's log keeps all.")
        self.add(row(self._search, self._kinds, self._consoles, self._dropped, clear, grow=self._search))
        self._add_with_account(self._table, Qt.Orientation.Horizontal)

    def _mark_seen(self) -> None:
        self.dante_session.book.unseen_errors = 0

    def _choose_kind(self, kind: str) -> None:
        self._kinds.light(kind)
        self._fill()

    def _fill(self) -> None:
        book, kind = self.dante_session.book, self._kinds.lit
        matches = self.dante_session.catalogue.text_filter(self._search.text())
        with_consoles, self._edition = self._consoles.isChecked(), book.edition
        self._folded = dict(book.folded)  # the table may paint before the next refresh, when the book has moved on
        self._table.set_keys(
            [
                key
                for key, (message, _, _) in reversed(self._folded.items())
                if (kind == "all" or kind.startswith(message.kind))
                and (with_consoles or not is_coming_or_going(message))
                and matches(message.text)
            ]
        )
        self._table.refresh()
        self._dropped.say(f"{book.dropped} older ones dropped" if book.dropped else "")
        self._dropped.setVisible(bool(book.dropped))

    def _cells(self, key: Key) -> tuple[Cell, ...]:
        message, _, times = self._folded[key]
        kind: Cell = ("ERRO", "error") if message.kind == "error" else ("WARN", "warning")
        code = f"{message.code} ×{times}" if times > 1 else message.code
        return (clock(message.time), "muted"), kind, (str(message.cpu), "muted"), code, message.detail

    def refresh(self) -> None:
        if self._edition != self.dante_session.book.edition:
            self._fill()
        key = self._table.current()
        if key is None:
            self._known = {}  # so that a change to the plant's table is seen at the next selection
            self._account.tell({})
            return
        self._known = self._known or self._explanations()
        message, first_time, times = self._folded[key]
        code, location = self._known.get(message.code), self._known.get(message.location)
        self._account.tell(
            {
                "Message": message.detail,
                "What to do": code.action if code else "",
                "Meaning": f"{message.code}: {code.description if code else 'No table explains this code.'}",
                "Location": f"{message.location}: {location.description}" if location else message.location,
                "Repeats": f"{times} times since {clock(first_time)}" if times > 1 else "",
            }
        )


class ErrorsPanel(_Explaining):
    """`errors` lists all codes and locations, and `errors:MBFull` opens at one."""

    name = "errors"
    title = "Error tables"
    dante_icon = "book"

    def build(self) -> None:
        self._known = self._explanations()
        self._search = search_field("Search the codes and locations", self._fill)
        self._kinds = Segments(("all", "codes", "locations"), "all")
        self._kinds.chosen.connect(self._choose_kind)
        self._table = KeyedTable[str](_CODE_COLUMNS, self._cells, "Nothing matches.")
        self.add(row(self._search, self._kinds, grow=self._search))
        self._add_with_account(self._table, Qt.Orientation.Vertical)
        self._fill()

    def dante_turn_to(self, argument: str) -> None:
        if argument in self._known:
            self._search.clear()
            self._choose_kind("all")
            self._table.choose(argument)

    def _choose_kind(self, kind: str) -> None:
        self._kinds.light(kind)
        self._fill()

    def _fill(self) -> None:
        words, kind = self._search.text().lower().split(), self._kinds.lit
        rows = (each for each in self._known.values() if kind == "all" or kind.startswith(each.kind))
        found = [each for each in rows if all(word in " ".join(each).lower() for word in words)]
        self._table.set_keys([each.name for each in sorted(found, key=lambda each: (each.kind, each.name.lower()))])

    def _cells(self, name: str) -> tuple[Cell, ...]:
        known = self._known[name]
        return (
            name,
            (known.kind, "muted"),
            ("DANTE" if name in own_explanations() else "plant", "muted"),
            known.description,
        )

    def refresh(self) -> None:
        known = self._known.get(self._table.current() or "")
        self._account.tell(
            {
                "Meaning": f"{known.name}: {known.description}",
                "What to do": known.action,
                "Its text gives": known.parameters,
                "Raised in": known.source,
            }
            if known
            else {}
        )
