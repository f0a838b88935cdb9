"""Reading EPICS's substitution files, which load a template once for each set of macros."""

import re
from collections.abc import Iterator
from pathlib import Path

from dante.errors import PlantError, counted
from dante.importing.database import DatabaseReader
from dante.importing.input_files import InputFiles
from dante.importing.macros import Scopes
from dante.importing.report import ImportReport
from dante.importing.tokens import MACRO, QUOTED, Tokens, unquoted

# A comma counts as a space.
_WORD = re.compile(rf"""{QUOTED} | (?: {MACRO} | [^\s{{}},="'\#] )++ | [^\s,]""", re.VERBOSE)


def load_substitutions(
    path: Path, scopes: Scopes, files: InputFiles, database: DatabaseReader, report: ImportReport
) -> None:
    """Load the templates that a substitution file names. Raises PlantError."""
    tokens, shared = Tokens(files.lines(path), _WORD, str(path)), dict[str, str]()
    while tokens.peek():
        if tokens.accept("global"):
            shared |= _definitions(tokens)
            continue
        if tokens.peek() in ("pattern", "{"):
            raise PlantError(f"{tokens.place}: this names no template. Put `file NAME.template {{ ... }}` around it.")
        tokens.expect("file")
        place = tokens.place
        name = files.expand(unquoted(tokens.value("a template's name")), (shared, *scopes), place)
        is_used = False
        for macros in _macro_sets(tokens, shared):
            with files.included(name, place) as template:
                try:
                    database.load(template, (macros, shared, *scopes))
                except PlantError as error:
                    raise PlantError(f"{error} That file is loaded by {tokens.place}.") from None
            is_used = True
        if not is_used:
            report.leave_out(name, place, "the template has no set of macros, and so is never loaded")


def _macro_sets(tokens: Tokens, shared: dict[str, str]) -> Iterator[dict[str, str]]:
    """Yield each set of macros in the body of a `file`. Its `global` macros go into `shared`."""
    pattern: list[str] | None = None
    tokens.expect("{")
    while not tokens.accept("}"):
        if tokens.accept("global"):
            shared |= _definitions(tokens)
        elif tokens.accept("pattern"):
            pattern = [unquoted(name) for name in _values(tokens, "a macro's name or '}'")]
        elif pattern is None:
            yield _definitions(tokens)
        elif len(values := _values(tokens, "a value or '}'")) <= len(pattern):
            yield dict(zip(pattern, values, strict=False))
        else:
            counts = f"{counted(len(values), 'value')}, and its pattern {counted(len(pattern), 'name')}"
            raise PlantError(f"{tokens.place}: this row has {counts}. Put a value with spaces in quotation marks.")


def _values(tokens: Tokens, wanted: str) -> list[str]:
    """Read `{one, two}`."""
    values = []
    tokens.expect("{")
    while not tokens.accept("}"):
        values.append(tokens.value(wanted))
    return values


def _definitions(tokens: Tokens) -> dict[str, str]:
    """Read `{A=one, B=two}`. A value may be missing, as in `{A=, B=two}`."""
    words = []
    tokens.expect("{")
    while not tokens.accept("}"):
        words.append(tokens.take() if tokens.peek() == "=" else tokens.value("NAME=VALUE or '}'"))
    macros, at = {}, 0
    while at < len(words):
        name, equals, value, following = [*words[at : at + 4], "", "", ""][:4]
        if equals != "=" or "=" in (name, value):
            remedy = "Put a value with spaces in quotation marks"
            raise PlantError(f"{tokens.place}: {name[:40]!r} is not part of a NAME=VALUE. {remedy}.")
        has_value = following != "="
        macros[unquoted(name)] = value if has_value else ""
        at += 3 if has_value else 2
    return macros
