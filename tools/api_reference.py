"""A MkDocs hook that adds the docstrings to docs/api.md.

That page has a section for each public module, with a table of its names, so it is useful as plain Markdown too. In the
site, each name becomes a link, and the names' docstrings follow the table.
"""

import re
from typing import Any

import griffe

_SECTION = re.compile(r"^## `(?P<module>[\w.]+)`$.*?(?=^## |\Z)", re.MULTILINE | re.DOTALL)
_ROW = re.compile(r"^\| `(\w+)` \|", re.MULTILINE)
_ARGS_SECTION = re.compile(r"^Args:\n(?:    .*\n?)+", re.MULTILINE)
# Users get objects of these classes from DANTE, so the constructors' parameters are left out.
_MADE_BY_DANTE = {
    "dante.Console",
    "dante.Demand",
    "dante.GroupTicket",
    "dante.Record",
    "dante.Subscription",
    "dante.Ticket",
    "dante.Vector",
    "dante.consoles.ElementPanel",
    "dante.consoles.Panel",
}


class HideConstructors(griffe.Extension):
    """Removes the constructors' parameters that only DANTE passes."""

    def on_attribute_instance(self, *, attr: griffe.Attribute, **_: Any) -> None:
        if attr.name == "__dante__":  # in a dataclass, this field would show as a parameter
            attr.annotation = None

    def on_package(self, *, pkg: griffe.Module, **_: Any) -> None:
        for name in _MADE_BY_DANTE:
            docstring = pkg.modules_collection[name].docstring
            docstring.value = _ARGS_SECTION.sub("", docstring.value)


def on_page_markdown(markdown: str, page: Any, **_: object) -> str:
    """Return the text that MkDocs renders for a page."""
    if page.file.src_uri != "api.md":
        return markdown
    return _SECTION.sub(_with_docstrings, markdown)


def _with_docstrings(section: re.Match[str]) -> str:
    module, text = section["module"], section[0]
    linked = _ROW.sub(rf"| [`\1`][{module}.\1] |", text)
    return "\n".join([linked, *(_directive(f"{module}.{name}") for name in _ROW.findall(text)), ""])


def _directive(name: str) -> str:
    """The lines that make mkdocstrings render one public name."""
    if name in _MADE_BY_DANTE:
        return f"::: {name}\n    options:\n      merge_init_into_class: false\n"
    return f"::: {name}\n"
