"""What a check of a plant's files has found."""

from collections.abc import Iterable
from itertools import islice

from dante.errors import PlantError

_FAULTS_SHOWN = 200
_ALIKE_SHOWN = 10


class CheckReport:
    """Collects what is wrong with a plant's files, so that a person sees all of it at once.

    A fault stops the plant. A warning is for what is legal but almost surely a mistake, and stops nothing.
    """

    def __init__(self) -> None:
        self._found: list[tuple[int, str]] = []
        self._is_complete = True
        self.is_full = False  # reading was given up, for the number of faults
        self.warnings: list[str] = []
        self.warning_count = 0  # with those that are not shown

    def add_error(self, fault: str, line: int = 0) -> None:
        self._found.append((line, fault))

    def add_errors(self, faults: Iterable[str]) -> None:
        """Take no more than will be shown, as each may cost a search for its hint."""
        for count, fault in enumerate(faults):
            self.add_error(fault)
            if count == _FAULTS_SHOWN:
                self._is_complete = False
                break

    def warn(self, warning: str) -> None:
        self.warnings.append(warning)
        self.warning_count += 1

    def warn_all(self, warnings: Iterable[str]) -> None:
        """Add warnings of one kind. After the first few, the rest are only counted."""
        rest = iter(warnings)
        for warning in islice(rest, _ALIKE_SHOWN):
            self.warn(warning)
        if more := sum(1 for _ in rest):
            self.warnings[-1] += f" ... and {more} more of this kind."
            self.warning_count += more

    def __len__(self) -> int:
        """The number of faults."""
        return len(self._found)

    def raise_if_errors(self, finished: bool = True) -> None:
        self.is_full = not finished
        if self._found:
            shown = [fault for _, fault in sorted(self._found, key=lambda found: found[0])[:_FAULTS_SHOWN]]
            if more := len(self._found) - len(shown):
                shown.append(f"... and {'' if finished and self._is_complete else 'at least '}{more} more.")
            raise PlantError("\n".join(shown))
