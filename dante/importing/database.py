"""Reading EPICS databases (.db, .template, .vdb) into records, as an IOC loads them."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from dante.errors import PlantError
from dante.importing.input_files import InputFiles
from dante.importing.macros import Scopes, parse_definitions, why_undefined
from dante.importing.report import FilePlace, ImportReport
from dante.importing.tokens import MACRO, QUOTED, Tokens, unquoted

_WORD = re.compile(rf"""{QUOTED} | (?: {MACRO} | [^\s(){{}},"'\#] )++ | \S""", re.VERBOSE)
_ESCAPE = re.compile(r"((?:\\x[0-9a-fA-F]{2})+)|\\(.)")
_CONTROLS = dict(zip("abfnrtv0", "\a\b\f\n\r\t\v\0", strict=True))
# These define record types, drivers and the like, or are VisualDCT's notes on a template. None makes a record.
_DEFINITIONS = frozenset(
    ("menu", "recordtype", "device", "driver", "link", "registrar", "function", "variable", "breaktable", "template")
)


class EpicsRecord(NamedTuple):
    """One record of a database, with the fields and the info tags that the files give. `place` is the first."""

    type: str
    name: str
    place: FilePlace
    fields: dict[str, str]
    info: dict[str, str]


class DatabaseReader:
    """Loads database files one after another. A later file may add to a record of an earlier one.

    Attributes:
        records: The records, by name.
    """

    def __init__(self, files: InputFiles, report: ImportReport) -> None:
        self._files, self._report = files, report
        self.records: dict[str, EpicsRecord] = {}
        self._aliases: dict[str, str] = {}

    def load(self, path: Path, scopes: Scopes) -> None:
        """Load one file with these macros. Raises PlantError."""
        substituted: dict[str, str] = {}
        self._read(path, (substituted, *scopes), substituted, None)

    def _read(self, path: Path, scopes: Scopes, substituted: dict[str, str], record: EpicsRecord | None) -> None:
        """Read a file's statements. `record` is the one in whose body the file is included, if any.

        `substituted` is the first of the scopes. It gets the macros that the file itself defines.
        """

        def lines() -> Iterator[tuple[FilePlace, str]]:
            for place, line in self._files.lines(path):
                if line[0] not in "#%":
                    yield place, self._files.expand(line, scopes, place)

        tokens, outer_record = Tokens(lines(), _WORD, str(path)), record
        while tokens.peek() or record is not outer_record:
            if tokens.accept("include"):
                with self._files.included(unquoted(tokens.value("a file's name")), tokens.place) as included:
                    self._read(included, scopes, substituted, record)
            elif tokens.accept("substitute"):
                substituted |= self._substitutions(tokens)
            elif record is None:
                record = self._statement(tokens, scopes)
            elif outer_record is None and tokens.accept("}"):
                record = None
            else:
                self._record_item(tokens, record)

    def _statement(self, tokens: Tokens, scopes: Scopes) -> EpicsRecord | None:
        """Read a statement outside records. If that opens a record's body, return the record."""
        if tokens.accept("record") or tokens.accept("grecord"):
            place = tokens.place
            record_type, name = _arguments(tokens, "a record's type", "a record's name")
            record = self._record(record_type, name, place)
            return record if tokens.accept("{") else None
        if tokens.accept("alias"):
            self._add_alias(*_arguments(tokens, "a record's name", "an alias"), place=tokens.place)
        elif tokens.accept("path") or tokens.accept("addpath"):
            folders = unquoted(tokens.value("a list of folders")).split(":")
            self._files.folders += [Path(folder) for folder in folders if Path(folder) not in self._files.folders]
        elif tokens.accept("expand"):
            self._expand(tokens, scopes)
        elif tokens.peek() in _DEFINITIONS:
            tokens.take()
            _skip_brackets(tokens, "(", ")")
            if tokens.peek() == "{":
                _skip_brackets(tokens, "{", "}")
        else:
            raise tokens.unexpected("record(...)")
        return None

    def _record(self, record_type: str, name: str, place: FilePlace) -> EpicsRecord:
        """Return the record that a body fills in. It is not among `records` if the body is to have no effect."""
        new = EpicsRecord(record_type, name, place, {}, {})
        known = self.records.get(self._aliases.get(name, name))
        if record_type == "#":
            self.records.pop(known.name if known else name, None)
            self._report.leave_out(name, place, "a database deletes the record")
        elif known and record_type in ("*", known.type):
            return known
        elif known:
            self._report.note(name, place, "the record is defined again with another type, and the first was kept")
        elif record_type == "*":
            self._report.leave_out(name, place, "the files only add to the record, and do not define it before that")
        else:
            self.records[name] = new
        return new

    def _record_item(self, tokens: Tokens, record: EpicsRecord) -> None:
        if tokens.peek() in ("field", "info"):
            table = record.fields if tokens.take() == "field" else record.info
            tokens.expect("(")
            name = unquoted(tokens.value("a field's name"))
            tokens.expect(",")
            table[name] = _field_value(tokens)
        elif tokens.accept("alias"):
            self._add_alias(record.name, *_arguments(tokens, "an alias"), place=tokens.place)
        else:
            raise tokens.unexpected(f"field(...) or the }} that ends {record.name[:60]}")

    def _add_alias(self, *names: str, place: FilePlace) -> None:
        name, alias = names
        self._aliases[alias] = self._aliases.get(name, name)
        self._report.leave_out(alias, place, why_undefined(alias) or "it is an alias, which is a record's second name")

    def _substitutions(self, tokens: Tokens) -> dict[str, str]:
        """Read the macros of msi's statement `substitute "A=1,B=2"`."""
        try:
            return parse_definitions(unquoted(tokens.value("a list of macros")).replace('\\"', '"'))
        except ValueError as error:
            raise PlantError(f"{tokens.place}: {error}.") from None

    def _expand(self, tokens: Tokens, scopes: Scopes) -> None:
        """Read VisualDCT's `expand("file", instance) { macro(NAME, "value") }`, and load that file."""
        place, macros = tokens.place, {}
        name, _ = _arguments(tokens, "a file's name", "an instance's name")
        tokens.expect("{")
        while not tokens.accept("}"):
            tokens.expect("macro")
            macro, value = _arguments(tokens, "a macro's name", "a value")
            macros[macro] = f'"{value}"'
        with self._files.included(name, place) as path:
            self.load(path, (macros, *scopes))


def _arguments(tokens: Tokens, *wanted: str) -> list[str]:
    """Read `(one, two)`. `wanted` says what each argument is."""
    values = []
    for mark, argument in zip("(,", wanted, strict=False):
        tokens.expect(mark)
        values.append(unquoted(tokens.value(argument)))
    tokens.expect(")")
    return values


def _skip_brackets(tokens: Tokens, opening: str, closing: str) -> None:
    tokens.expect(opening)
    depth = 1
    while depth:
        if not tokens.peek():
            raise tokens.unexpected(repr(closing))
        depth += {opening: 1, closing: -1}.get(tokens.take(), 0)


def _field_value(tokens: Tokens) -> str:
    """Read a value and the bracket after it. A value in JSON, which may have many lines, loses only its spaces."""
    if not tokens.peek().startswith(("{", "[")):
        value = _ESCAPE.sub(_unescaped, unquoted(tokens.value("a value")))
        tokens.expect(")")
        return value
    words = []
    while not tokens.accept(")"):
        if tokens.peek() in ("", "("):
            raise tokens.unexpected("the ')' after a value in JSON")
        words.append(tokens.take())
    return "".join(words)


def _unescaped(escape: re.Match[str]) -> str:
    if escape[2]:
        return _CONTROLS.get(escape[2], escape[2])
    data = bytes.fromhex(escape[1].replace("\\x", ""))
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("latin-1")
