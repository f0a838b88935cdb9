"""What a name, a pattern, a range or a group stands for."""

import fnmatch
from collections.abc import Callable, Collection, Iterable


def is_pattern(text: str) -> bool:
    return bool(set(text) & set("*?["))


def matching(text: str, names: Collection[str], groups_of: Callable[[str], Iterable[str]]) -> list[str]:
    """In the order of `names`; a range is in its own order, and both its ends must exist. An exact name wins."""
    text = text.upper()
    if text in names:
        return [text]
    if ".." in text:
        first, _, last = text.partition("..")
        between = (name for name in names if min(first, last) <= name <= max(first, last))
        return sorted(between, reverse=first > last) if first in names and last in names else []
    if is_pattern(text):
        return fnmatch.filter(names, text)
    return [name for name in names if text in map(str.upper, groups_of(name))]
