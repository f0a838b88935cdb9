"""The `members` column of logical elements, and its check against the rest of the plant."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from dante.errors import suggestion
from dante.mailbox.descriptions import ElementClass, Field
from dante.mailbox.messages import SYNCHRONOUS
from dante.plant.naming import matching

MOST_MONITORS = 1024
_WEIGHT = Field("weight", "float")


def parse_weights(members: str) -> dict[str, float]:
    """From text like "CHHTM001:1 CHHTM002:-0.5". Raises ValueError."""
    terms = [
        re.split("[:=]", term, maxsplit=1) for term in re.split(r",?[\s;]+", re.sub(r"\s*([:=])\s*", r"\1", members))
    ]
    if any(len(term) != 2 for term in terms):
        raise ValueError("members should be names with weights, like CHHTM001:1 CHHTM002:-0.5")
    weights = {name.upper(): _WEIGHT.parse(weight) for name, weight in terms}
    if len(weights) < len(terms) or 0 in weights.values():
        raise ValueError("members should name each supply once, with a weight that is not zero")
    return weights


def parse_monitors(members: str) -> list[str]:
    return members.replace(",", " ").replace(";", " ").split()


def member_faults(elements: Sequence[Mapping[str, Any]], classes: Mapping[str, ElementClass]) -> Iterator[str]:
    by_name = {element["name"]: element for element in elements}
    for element in elements:
        check = {"KNB": _check_knob, "ORB": _check_orbit}.get(element["class"])
        try:
            if check and "members" in element:  # else the plant has a class of its own with that code
                check(element["members"], by_name, classes)
        except ValueError as error:
            yield f"elements.csv, {element['name']}: {error}".rstrip(".") + "." * (not str(error).endswith("?"))


def _check_knob(members: str, elements: Mapping[str, Mapping[str, Any]], classes: Mapping[str, ElementClass]) -> None:
    for name in parse_weights(members):
        if name not in elements:
            raise ValueError(f"there is no member {name}.{suggestion(name, elements)}")
        if classes[elements[name]["class"]].service(SYNCHRONOUS) is None:
            raise ValueError(f"the member {name} is no magnet supply")


def _check_orbit(members: str, elements: Mapping[str, Mapping[str, Any]], classes: Mapping[str, ElementClass]) -> None:
    groups = {name: element["groups"] for name, element in elements.items()}
    found: set[str] = set()
    for part in parse_monitors(members):
        if not (names := matching(part, groups, groups.__getitem__)):
            raise ValueError(f"no member matches {part}")
        found.update(names)
    for name in sorted(found):
        numbers = {
            each.name for each in classes[elements[name]["class"]].readings if each.type == "float" and not each.length
        }
        if not {"x", "y"} <= numbers:
            raise ValueError(f"the member {name} is no monitor with the readings x and y")
    if len(found) > MOST_MONITORS:
        raise ValueError(f"an orbit has up to {MOST_MONITORS} monitors")
