"""Writes docs/error-codes.md from dante/errors.csv. Run it after a change to that table."""

import csv
import textwrap
from pathlib import Path

ROOT = Path(__file__).parents[1]
TABLE = ROOT / "dante" / "errors.csv"
PAGE = ROOT / "docs" / "error-codes.md"

_INTRODUCTION = """\
<!-- Do not edit this page. `python tools/error_codes.py` writes it from dante/errors.csv. -->

# Error codes

Every error and warning has a *code*, a *location* and a *detail*. The code says what happened. The location says which
step of which process noticed it. The detail is a text about this one case. In a script, these are the fields `code`,
`location` and `detail` of a `CommandError` or a `Message`. Their field `element` names the element that the error is
about. It is `None` for an error about no single element, such as a CPU that has stopped.

`dante explain CODE` and the console's `errors` panel show the same explanations as this page. A plant can
[add codes of its own](plant-files.md#errorscsv)."""


def page() -> str:
    """The text of the page."""
    with TABLE.open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    codes = [_section(row) for row in rows if row["kind"] == "code"]
    locations = [f"| `{row['name']}` | {row['description']} |" for row in rows if row["kind"] == "location"]
    location_table = "\n".join(["| location | meaning |", "|---|---|", *locations])
    return "\n\n".join([_INTRODUCTION, "## Codes", *codes, "## Locations", location_table]) + "\n"


def _section(row: dict[str, str]) -> str:
    lines = [
        f"### `{row['name']}`",
        "",
        _wrap(row["description"]),
        "",
        _wrap(f"- **Detail:** {row['parameters']}.", indent="  "),
        _wrap(f"- **Action:** {row['action']}", indent="  "),
    ]
    return "\n".join(lines)


def _wrap(text: str, indent: str = "") -> str:
    return textwrap.fill(text, 120, subsequent_indent=indent, break_on_hyphens=False)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
