"""The messages for a heading, a row or a cell of the element list that is refused.

A hint is added only where it is likely to be true.
"""

import re
from collections.abc import Collection, Mapping

from dante.errors import odd_character, suggestion
from dante.mailbox.descriptions import NUMERIC, ElementClass, Field
from dante.mailbox.names import MAX_NAME, NAME_RULE, STRUCTURED_NAME
from dante.plant.tables.delimited import DELIMITERS
from dante.plant.tables.table import SPREADSHEET_ERROR

DEVIL_NUMBER = re.compile(r"3[0-9]{2}([.,]0*)?")
_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}( [0-9:]+)?|[0-9]{1,2}[-. ]+[A-Z][a-z]{2}")
# The letters O and l after a digit are more likely typing errors for 0 and 1.
_WITH_UNIT = re.compile(r"[+-]?[0-9][0-9.,]*\s?(?![Ool]+$)[A-Za-z%°µμΩ][A-Za-z/]{0,5}")
_EXPONENT_FORM = re.compile(r"[0-9]([.,][0-9]+)?[eE]\+[0-9]+|[0-9][.,][0-9]+[eE]-[0-9]+")
_WORDS_FOR_NONE = ("-", "–", "—", "n/a", "na", "none", "nan", "null", "inf", "-inf")


def why_no_column(heading: str, known: Collection[str], present: Collection[str]) -> str:
    """Return the error for an unknown heading. It never suggests a column that is already `present`."""
    reading, dot, option = heading.partition(".")
    bare = re.sub(r"_?[(\[/].*", "", heading)
    if bare != heading and bare in known:
        return f"the heading {heading[:40]!r} should be just {bare}. Its values are not converted from a unit."
    options = sorted(column.partition(".")[2] for column in known if column.startswith(f"{reading}."))
    if dot and options:
        hint = suggestion(option, options).replace("mean ", f"mean {reading}.") or f" It has {', '.join(options)}."
        if option in ("pv", "pvname", "record", "attribute") or suggestion(option, ["channel"]):
            hint = f" To bind it to a PV or an attribute, use the heading {reading}.channel."
        return f"{reading} has no option {option[:40]!r}.{hint}"
    absent = (column for column in known if column not in present and ("." in column) == bool(dot))
    hint = suggestion(heading, [column for column in absent if _is_similar(heading, column)])
    if examples := sorted(column for column in known if column.endswith(f".{heading}")):
        example = next((column for column in examples if column.startswith("current.")), examples[0])
        hint = f" It is an option, and is written like {example}."
    return f"no class has a field {heading[:40]!r}.{hint} If it is not for DANTE, start its heading with #."


def _is_similar(heading: str, column: str) -> bool:
    """Whether a heading may be a misspelt column.

    A site's lists have many columns of their own, and `writable` is not a typing error for `table`.
    """
    return abs(len(heading) - len(column)) <= 2 or heading[:3] == column[:3] or column in heading.split("_")


def why_no_element(cells: Mapping[str, str], delimiter: str) -> str:
    """Return what is wrong with a line as a whole, or an empty string.

    Without this check, each of its cells would get a misleading error.
    """
    if cells.get("name", "").lower() == "name" and cells.get("devil", "").lower() == "devil":
        return "the header is there a second time. Remove this line."
    if len(cells) > 1:
        return ""
    (cell,) = cells.values()
    for mark, mark_name in DELIMITERS.items():
        if mark in cell and any(DEVIL_NUMBER.fullmatch(part.strip()) for part in cell.split(mark, 100)):
            if delimiter and mark != delimiter:
                return f"this line is separated by {mark_name}, and the header by {DELIMITERS[delimiter]}."
            return "this whole row is in one cell. Split it into columns."
    if STRUCTURED_NAME.fullmatch(cell.upper()):
        return ""
    return f"{cell[:40]!r} is alone in its row, and is no element. If it is a note, start the row with #."


def why_no_name(written: str) -> str:
    """Return the error for a cell that is not a valid name."""
    if not written:
        return "the name is missing."
    if SPREADSHEET_ERROR.fullmatch(written):
        return f"the name is {written}, which a spreadsheet shows for a formula that failed."
    if written.startswith("#"):
        return f"{written[:40]!r} is no name. To leave a row out, start its first cell with #."
    if odd := odd_character(written):
        return f"{written[:60]!r} is no name.{odd}"
    if " " in written and _DATE.fullmatch(written):
        return f"{written!r} is no name. If a spreadsheet has taken the name for a date, format the column as text."
    if " " in written:
        return f"{written[:60]!r} is no name, as it has a space."
    if len(written) > MAX_NAME:
        return f"{written[:MAX_NAME].upper()}... has {len(written)} characters; a name has at most {MAX_NAME}."
    if _EXPONENT_FORM.fullmatch(written):
        return f"{written!r} is no name. If a spreadsheet has taken the name for a number, format the column as text."
    return f"{written.upper()!r} is no name; {NAME_RULE}."


def why_no_class(written: str, codes: Collection[str], by_kind: Mapping[str, ElementClass]) -> str:
    """Return the error for an unknown class code."""
    code = written.upper()
    if code in by_kind:
        hint = f" That is a kind, which the class {by_kind[code].code} serves."
    else:
        hint = odd_character(written) or _typo_hint(code, codes) or f" The classes are {', '.join(sorted(codes))}."
    return f"there is no class {code[:40]}.{hint}"


def why_no_kind(name: str, kind: str, kinds: Collection[str]) -> str:
    """Return the error for an element that names no class, and has no kind or one that no class serves."""
    remedy = "Name its class in the column class (MG1 for a magnet's supply), or add one to classes/."
    if not kind:
        is_near = name[:3] in kinds and name.isalnum() and len(name) in (7, 9)
        length = f"{len(name)} characters and " if is_near else ""
        return f"{name} has {length}no class. Only a name of the form QUATM001 has a kind in it. {remedy}"
    return f"no class serves the kind {kind[:40]} of {name}.{_typo_hint(kind, kinds)} {remedy}"


def _typo_hint(code: str, known: Collection[str]) -> str:
    """Suggest a known code of three letters that differs by two swapped letters, or by a look-alike character.

    With any other letter, a code means another thing: DHY is not a typing error for DHS.
    """
    spellings = (code[1::-1] + code[2:], code[:1] + code[:0:-1], code.replace("0", "O"), re.sub("[IL]", "1", code))
    return next((f" Did you mean {spelling}?" for spelling in spellings if spelling in known), "")


def why_no_address(cell: str) -> str:
    """Return a sentence to append to the error for an address, if the cause is not obvious."""
    if re.fullmatch(r"COM[0-9]+", cell, re.IGNORECASE):
        return " That is a name from Windows; here a serial line is like /dev/ttyUSB0."
    if re.match(r"[A-Za-z]+(:/[^/]|:\\|//)", cell):
        return " After the protocol comes :// and then the rest."
    if re.fullmatch(r"[\w-]+((\.[\w-]+)+(:[0-9]+)?|:[0-9]+)", cell, re.ASCII):
        return " As it is written, it does not say which protocol the device speaks."
    return odd_character(cell)


def why_no_value(cell: str, field: Field) -> str:
    """Return a sentence to append to the error for a value, if the cause is not obvious."""
    if SPREADSHEET_ERROR.fullmatch(cell) or re.fullmatch("#{3,}", cell):
        return " A spreadsheet shows that for a value that it cannot give."
    if cell.startswith("="):
        return " A formula is not computed in a text file."
    if field.type not in NUMERIC:
        return odd_character(cell)
    if _DATE.fullmatch(cell):
        return " A spreadsheet has taken it for a date. Format the column as numbers, and type it again."
    if re.fullmatch(r"0[xX][0-9a-fA-F]{1,16}", cell):
        return f" Write it in decimal, as {int(cell, 16)}."
    if _WITH_UNIT.fullmatch(cell):
        return f" Write the number alone, in {field.unit or 'the unit of the field'}: DANTE converts no unit."
    if cell.lower() in _WORDS_FOR_NONE and not field.required:
        return " Leave the cell empty for none."
    return odd_character(cell)
