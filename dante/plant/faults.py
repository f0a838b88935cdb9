"""What a check of a plant's files has found."""

from collections.abc import Iterable

from dante.errors import PlantError

_FAULTS_SHOWN = 200
_ALIKE_SHOWN = 10


class Faults:
    """Collects what is wrong with a plant's files, so that a person sees all of it at once.

    A fault stops the plant. A warning is for what is legal but almost surely a mistake, and stops nothing.
    """

    def __init__(self) -> None:
        self._found: list[tuple[int, str]] = []
        self.warnings: list[str] = []

    def add(self, fault: str, line: int = 0) -> None:
        self._found.append((line, fault))

    def warn(self, warning: str) -> None:
        if warning not in self.warnings:  # a file may be read twice
            self.warnings.append(warning)

    def warn_each(self, warnings: Iterable[str]) -> None:
        """Add warnings of one kind. After the first few, the rest are only counted."""
        count = 0
        for count, warning in enumerate(warnings, start=1):
            if count <= _ALIKE_SHOWN:
                self.warn(warning)
        if count > _ALIKE_SHOWN:
            self.warnings[-1] += f" There are {count - _ALIKE_SHOWN} more of this kind."

    def __len__(self) -> int:
        """The number of faults."""
        return len(self._found)

    def raise_any(self, finished: bool = True) -> None:
        if self._found:
            shown = [fault for _, fault in sorted(self._found, key=lambda found: found[0])[:_FAULTS_SHOWN]]
            if more := len(self._found) - len(shown):
                shown.append(f"... and {'' if finished else 'at least '}{more} more.")
            raise PlantError("\n".join(shown))
