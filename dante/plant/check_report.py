"""The errors and warnings that a check of a plant's files has found."""

from collections.abc import Iterable
from itertools import islice
from operator import itemgetter

from dante.errors import PlantError

_MAX_ERRORS_SHOWN = 200
_MAX_ALIKE_SHOWN = 10


class CheckReport:
    """Collects what is wrong with a plant's files, so that a person sees all of it at once.

    An error keeps the plant from starting. A warning is for what is allowed but is almost surely a mistake.

    Attributes:
        is_full: Whether reading was given up, because there were too many errors.
        warnings: The warnings to show.
        warning_count: The number of warnings, including those that are not shown.
    """

    def __init__(self) -> None:
        self._errors: list[tuple[int, str]] = []  # each with its line, by which they are sorted
        self._is_complete = True
        self.is_full = False
        self.warnings: list[str] = []
        self.warning_count = 0

    def add_error(self, error: str, line: int = 0) -> None:
        self._errors.append((line, error))

    def add_errors(self, errors: Iterable[str]) -> None:
        """Add errors, but no more than will be shown, because making each may cost a search for its hint."""
        for count, error in enumerate(errors):
            self.add_error(error)
            if count == _MAX_ERRORS_SHOWN:
                self._is_complete = False
                break

    def warn(self, warning: str) -> None:
        self.warnings.append(warning)
        self.warning_count += 1

    def warn_all(self, warnings: Iterable[str]) -> None:
        """Add warnings of one kind. After the first few, the rest are only counted."""
        rest = iter(warnings)
        for warning in islice(rest, _MAX_ALIKE_SHOWN):
            self.warn(warning)
        if more := sum(1 for _ in rest):
            self.warnings[-1] += f" ... and {more} more of this kind."
            self.warning_count += more

    @property
    def error_count(self) -> int:
        return len(self._errors)

    def raise_if_errors(self, finished: bool = True) -> None:
        """Raise a PlantError that lists the errors, if there are any. `finished` is False if reading stops early."""
        self.is_full = not finished
        if self._errors:
            shown = [error for _, error in sorted(self._errors, key=itemgetter(0))[:_MAX_ERRORS_SHOWN]]
            if more := len(self._errors) - len(shown):
                shown.append(f"... and {'' if finished and self._is_complete else 'at least '}{more} more.")
            raise PlantError("\n".join(shown))
