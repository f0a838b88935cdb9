"""What an import has left out, assumed or changed."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from dante.errors import join_names
from dante.mailbox.messages import printable

REPORT_FILE = "import-report.txt"
_REASONS_SHOWN, _NAMES_SHOWN = 8, 2


class FilePlace(NamedTuple):
    """A line of a file."""

    file: str
    line: int

    def __str__(self) -> str:
        return f"{self.file}, line {self.line}"


class ImportReport:
    """Collects the findings of an import, by their reason. A finding is a channel's name and its place in a file.

    Attributes:
        left_out: What is not in the plant.
        notes: What is in the plant, but with something assumed, changed or dropped.
    """

    def __init__(self) -> None:
        self.left_out: dict[str, dict[str, FilePlace]] = {}
        self.notes: dict[str, dict[str, FilePlace]] = {}

    def leave_out(self, name: str, place: FilePlace, reason: str) -> None:
        self.left_out.setdefault(reason, {}).setdefault(name[:200], place)

    def note(self, name: str, place: FilePlace, remark: str) -> None:
        self.notes.setdefault(remark, {}).setdefault(name[:200], place)

    def _sections(self) -> Iterator[tuple[str, list[tuple[str, dict[str, FilePlace]]]]]:
        """Yield each title with its reasons, the commonest first."""
        for title, findings in (("Left out", self.left_out), ("To check", self.notes)):
            if findings:
                count = len(set().union(*findings.values()))
                yield f"{title} ({count}):", sorted(findings.items(), key=lambda finding: -len(finding[1]))

    def summary(self) -> str:
        """Return a few lines for the screen."""
        lines = [] if self.left_out else ["Nothing was left out."]
        for title, reasons in self._sections():
            lines.append(title)
            for reason, names in reasons[:_REASONS_SHOWN]:
                lines.append(f"  {len(names)}, as {reason}: {join_names(names, _NAMES_SHOWN, ', ')}")
            if more := reasons[_REASONS_SHOWN:]:
                lines.append(f"  {sum(len(names) for _, names in more)}, for other reasons")
        return "\n".join(map(printable, lines))

    def text(self, files: Iterable[str], bindings: Iterable[str]) -> str:
        """Return the whole report. `bindings` has a line for each channel that is in the plant."""
        lines = ["What `dante init --from` did. DANTE does not read this file.", ""]
        lines += ["Files read:", *(f"  {file}" for file in files), ""]
        for title, reasons in self._sections():
            lines.append(title)
            for reason, names in reasons:
                lines += [f"  {len(names)}, as {reason}:", *(f"    {name}  ({at})" for name, at in names.items())]
            lines.append("")
        lines += ["Imported:", *(f"  {binding}" for binding in bindings)]
        return "".join(f"{printable(line)}\n" for line in lines)
