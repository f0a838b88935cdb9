"""EPICS's macros: `$(NAME)`, `${NAME}`, `$(NAME=default)` and `$(NAME,OTHER=value)`, nested to any useful depth."""

import re
from collections.abc import Mapping

# The definitions in force, the innermost first. A value is kept as it was written, with its quotation marks.
Scopes = tuple[Mapping[str, str], ...]

_MAX_DEPTH, _MAX_STEPS, _MAX_LENGTH = 50, 100_000, 1 << 20  # for one line
_PLAIN = re.compile(r"""[^$\\"'=,)}]+|.""", re.DOTALL)
_DEFINITION = re.compile(r"""(?:\\.|"(?:\\.|[^"\\])*+"|'(?:\\.|[^'\\])*+'|[^,])+""")
_UNDEFINED = re.compile(r"\$[({]([^$(){}]*)[)}]")


def parse_definitions(text: str) -> dict[str, str]:
    """Return the macros in a text like `P=LAB:,DESC="a, b"`. Raises ValueError."""
    macros = {}
    for definition in filter(str.strip, _DEFINITION.findall(text)):
        name, equals, value = definition.partition("=")
        if not equals or not name.strip():
            raise ValueError(f"{definition.strip()[:40]!r} defines no macro; write NAME=VALUE")
        macros[name.strip().strip("\"'")] = value.strip()
    return macros


def undefined_macros(text: str) -> list[str]:
    """Return the names of the macros that are left in a text after its expansion."""
    return list(dict.fromkeys(_UNDEFINED.findall(text)))


def why_undefined(text: str) -> str:
    """Return a phrase about the first macro that is left in a text, with the remedy. It is empty if there is none."""
    names = undefined_macros(text)
    return f"the macro {names[0][:40]} has no value (give it with --macro {names[0][:40]}=...)" if names else ""


class MacroExpansion:
    """The expansion of one line. Creating one raises ValueError if that would have no end, or be absurdly long.

    A macro with no value stays as `$(NAME)`. One that refers to itself, as in `P=$(P)A:`, gets the next outer value.

    Attributes:
        text: The expanded line.
        steps: How many pieces of text were looked at.
    """

    def __init__(self, line: str, scopes: Scopes) -> None:
        self.steps = self._depth = 0
        self._in_use: set[tuple[int, str]] = set()  # the scope and the name of each macro that is being expanded
        self.text = self._translate(line, 0, "", scopes, is_top=True)[0]

    def _translate(self, text: str, at: int, ends: str, scopes: Scopes | None, is_top: bool = False) -> tuple[str, int]:
        """Expand from the index `at` up to one of the characters `ends`. Return the result and the index of that end.

        Quotation marks and backslashes are kept only in the line itself. With no `scopes`, this only finds the end.
        """
        pieces, quote, length = [], "", 0
        while (found := _PLAIN.match(text, at)) and (piece := found[0])[0] not in ends:
            at, self.steps = found.end(), self.steps + 1
            if self._depth > _MAX_DEPTH or self.steps > _MAX_STEPS:
                raise ValueError("the macros in this line refer to each other too often. Simplify their values")
            if piece in "\"'" and quote in ("", piece):
                quote, piece = "" if quote else piece, piece if is_top else ""
            elif piece == "$" and text.startswith(("(", "{"), at) and quote != "'":
                piece, at = self._reference(text, at, scopes)
            elif piece == "\\" and at < len(text):
                piece, at = text[at - 1 if is_top else at : at + 1], at + 1
            pieces.append(piece)
            if (length := length + len(piece)) > _MAX_LENGTH:
                raise ValueError(f"its macros make this line longer than {_MAX_LENGTH} characters")
        return "".join(pieces), at

    def _reference(self, text: str, at: int, scopes: Scopes | None) -> tuple[str, int]:
        """Return the value of the reference whose bracket opens at the index `at`, and the index after its end."""
        self._depth += 1
        close, own, default_at = ")" if text[at] == "(" else "}", {}, None
        name, at = self._translate(text, at + 1, f"=,{close}", scopes)
        if text.startswith("=", at):
            default_at = at + 1
            at = self._translate(text, default_at, f",{close}", None)[1]
        while text.startswith(",", at):
            other, at = self._translate(text, at + 1, f"=,{close}", scopes)
            if text.startswith("=", at):
                start, at = at + 1, self._translate(text, at + 1, f",{close}", None)[1]
                own[other] = text[start:at]
        value = None
        if scopes is not None:
            scopes = (own, *scopes) if own else scopes
            value = self._value(name, scopes)
            if value is None and default_at is not None:
                value = self._translate(text, default_at, f",{close}", scopes)[0]
        self._depth -= 1
        return f"$({name})" if value is None else value, at + 1

    def _value(self, name: str, scopes: Scopes) -> str | None:
        for scope in scopes:
            if name in scope and (key := (id(scope), name)) not in self._in_use:
                self._in_use.add(key)
                value = self._translate(scope[name], 0, "", scopes)[0]
                self._in_use.remove(key)
                return value
        return None
