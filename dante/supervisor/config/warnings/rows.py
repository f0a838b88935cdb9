"""Warnings of limits, alarms, groups and classes in the element list that will not do what their author expects."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from dante.classes.channels import AnalogueInput
from dante.errors import odd_character
from dante.mailbox.descriptions import ElementClass, Field
from dante.mailbox.messages import SYNCHRONOUS_RAMP
from dante.mailbox.selector import is_pattern
from dante.mailbox.watch_options import LIMIT_OPTIONS, WatchOptions, watch_options_of
from dante.plant.addresses import SIMULATED
from dante.plant.tables.elements import ElementList, Finding, StaticRecord
from dante.plant.tables.table import SPREADSHEET_ERROR
from dante.plant.tables.watch_columns import WATCH_KEY
from dante.supervisor.catalogue import ClassCatalogue

# An alarm a little beyond the limits guards against a supply that runs away. This share of them is no longer a little.
_ALARM_MARGIN = 0.25
_SUSPECT_TIMEOUT = 200  # s, and a usual number of milliseconds


def warn_of_rows(listed: ElementList, catalogue: ClassCatalogue) -> None:
    elements = listed.elements
    listed.warn("limits", (found for element in elements for found in _limits(element, catalogue)))
    listed.warn(
        "alarm", (found for element in elements if WATCH_KEY in element for found in _alarms(element, catalogue))
    )
    listed.warn("group", _groups(elements, listed))
    listed.warn("class", _replaced_classes(listed, catalogue))
    listed.warn("value", _values(elements))


def _register_range(element: StaticRecord, catalogue: ClassCatalogue) -> tuple[float, float] | None:
    """The lowest and the highest value of a Modbus channel that holds a whole number."""
    if not issubclass(catalogue.declarations[element["class"]].cls, AnalogueInput):
        return None
    if not (whole := re.fullmatch(r"(u?)int([0-9]+)", str(element.get("type")))):
        return None
    count = 1 << int(whole[2])
    lowest = 0 if whole[1] else -count // 2
    low, high = sorted(raw * element.get("scale", 1) + element.get("offset", 0) for raw in (lowest, lowest + count - 1))
    return low, high


def _limits(element: StaticRecord, catalogue: ClassCatalogue) -> Iterator[Finding]:
    name, described = element["name"], catalogue.classes[element["class"]]
    setting = described.service("SETT")
    if setting is None or setting.bounded is None:
        return
    low, high = setting.limits(setting.bounded, element)
    is_supply = described.service(SYNCHRONOUS_RAMP) is not None
    if low is None and high is None:
        if is_supply and element["address"] != SIMULATED:
            yield (
                name,
                f"the supply {name} is real hardware and has no limits, so it takes any current. Fill in min and max.",
            )
    elif low == high:
        yield name, f"the limits of {name} are both {low:g}, so it takes no other value. An empty cell means no limit."
    elif is_supply and low is not None and high is not None and (element.get("tolerance") or 0) >= high - low:
        yield (
            name,
            f"the tolerance of {name}, {element['tolerance']:g} A, covers its whole range, so any current would count "
            "as reached. It is in amperes, not mA or percent.",
        )
    elif held := _register_range(element, catalogue):
        slack = abs(element.get("scale", 1))
        if any(limit is not None and not held[0] - slack <= limit <= held[1] + slack for limit in (low, high)):
            yield (
                name,
                f"the limits of {name} lie beyond what its register holds, {held[0]:g} to {held[1]:g}. "
                "Check its type, scale and offset.",
            )


def _alarms(element: StaticRecord, catalogue: ClassCatalogue) -> Iterator[Finding]:
    described = catalogue.classes[element["class"]]
    for field in described.readings:
        if own := element[WATCH_KEY].get(field.name):
            watch = watch_options_of(field, element, own)
            held = _register_range(element, catalogue) if field.name == "value" else None
            what = (
                _useless_options(field, watch, own)
                or (held and _beyond(watch, own, held, 0, f"its register holds {held[0]:g} to {held[1]:g}"))
                or _beyond_limits(element, described, field, watch, own)
            )
            if what:
                yield element["name"], f"the alarm on {element['name']}.{field.name} {what}."


def _useless_options(field: Field, watch: WatchOptions, own: Mapping[str, object]) -> str:
    idle = [option for option in ("hysteresis", "delay") if own.get(option)]
    if idle and not watch.alarm_kinds and None not in own.values():
        return f"can never be raised: it has a {idle[0]}, and no limit. Add a column like {field.name}.high"
    states = field.choices or ((True, False) if field.type == "bool" else ())
    if states and set(states) <= set(watch.fault):
        return "is always raised: every value that the reading can have is listed under fault"
    if field.type == "float" and "deviation" in watch.alarm_kinds and own.get("within") == 0:
        return "is nearly always raised: within is 0. Write none to switch it off"
    lows, highs = (
        {getattr(watch, limit) for limit in side} - {None} for side in (LIMIT_OPTIONS[:2], LIMIT_OPTIONS[2:])
    )
    if field.type == "float" and lows & highs:
        return f"is nearly always raised: its lower and upper limits are both {max(lows):g}. An empty cell means none"
    return ""


def _beyond_limits(
    element: StaticRecord, described: ElementClass, field: Field, watch: WatchOptions, own: Mapping[str, object]
) -> str:
    """For a reading that SETT sets, or that follows the one that it sets."""
    setting = described.service("SETT")
    follows = watch.follows or dict(field.watch).get("follows")
    if setting is None or setting.bounded is None or not setting.sets or setting.sets not in (field.name, follows):
        return ""
    low, high = setting.limits(setting.bounded, element)
    given = {word: limit for word, limit in (("min", low), ("max", high)) if limit is not None}
    margin = _ALARM_MARGIN * max(map(abs, given.values()), default=0) or math.inf
    reason = " and ".join(f"{word} is {limit:g}" for word, limit in given.items())
    return _beyond(watch, own, (given.get("min", -math.inf), given.get("max", math.inf)), margin, reason)


def _beyond(
    watch: WatchOptions, own: Mapping[str, object], values: tuple[float, float], margin: float, reason: str
) -> str:
    """How the row's own alarm limits miss the range of the reading's `values`, which it may leave by `margin`."""
    lowest, highest = values
    for option in LIMIT_OPTIONS:
        if option in own and (limit := getattr(watch, option)) is not None:
            is_upper = option.endswith("high")
            if limit < lowest if is_upper else limit > highest:
                return f"is always raised: {option} is {limit:g}, and {reason}"
            if limit >= highest + margin if is_upper else limit <= lowest - margin:
                return f"{'will hardly ever' if margin else 'can never'} be raised: {option} is {limit:g}, and {reason}"
    return ""


def _groups(elements: Sequence[StaticRecord], listed: ElementList) -> Iterator[Finding]:
    names = {element["name"] for element in elements}
    first_use: dict[str, StaticRecord] = {}
    for element in elements:
        for group in element["groups"]:
            first_use.setdefault(group, element)
    spellings: dict[str, str] = {}
    for group, element in first_use.items():
        other = spellings.setdefault(group.upper(), group)
        if group.upper() in names:
            what = f"is spelt like the element {group.upper()}, so that word selects the element and never the group"
        elif other != group:
            what = f"differs only in letter case from {other}, of {listed.cite(first_use[other])}. They are one group"
        elif SPREADSHEET_ERROR.fullmatch(group):
            what = "is what a spreadsheet shows for a formula that failed"
        elif is_pattern(group) or ".." in group:
            what = "looks like a pattern or a range. This column takes the names of the groups that the row is in"
        elif not group.isprintable() or (re.search("[A-Za-z]", group) and re.search("[\u0400-\u04ff]", group)):
            what = f"cannot be typed as it looks.{odd_character(group)}".rstrip(".")
        else:
            continue
        yield element["name"], f"the group {group[:40]} {what}."


def _replaced_classes(listed: ElementList, catalogue: ClassCatalogue) -> Iterator[Finding]:
    """A site's driver for the same thing has the same main reading. A class without it took the name by chance."""
    by_kind = {kind: described for described in catalogue.shipped.values() for kind in described.kinds}
    for element in listed.elements:
        name, used = element["name"], catalogue.classes[element["class"]]
        is_named = "class" in listed.row_of(element).cells
        shipped = catalogue.shipped.get(used.code) if is_named else by_kind.get(name[:3])
        if shipped and shipped is not used:
            main = shipped.readings[0].name
            if all(field.name != main for field in used.readings):
                yield (
                    name,
                    f"{name} gets the class {used.code} of {catalogue.origins[used.code]}, which has no reading {main}. "
                    f"That class has taken the {'code' if is_named else f'kind {name[:3]}'} from DANTE's own "
                    f"{shipped.code}. Give it a code and kinds of its own.",
                )


def _values(elements: Sequence[StaticRecord]) -> Iterator[Finding]:
    numbered = Counter(element["name"][:5] for element in elements if element["name"][5:].isdigit())
    for element in elements:
        name = element["name"]
        if "O" in name[5:] and name[5:].replace("O", "0").isdigit() and numbered[name[:5]]:
            yield name, f"the number of {name} has the letter O, where the other {name[:5]} have digits."
        if element.get("timeout", 0) >= _SUSPECT_TIMEOUT:
            yield name, f"the timeout of {name} is {element['timeout']:g} s. The column is in seconds, not ms."
        for column, cell in element.items():
            if isinstance(cell, str) and cell[:1] == "#" and SPREADSHEET_ERROR.fullmatch(cell):
                yield name, f"the {column} of {name} is {cell}, which a spreadsheet shows for a formula that failed."
