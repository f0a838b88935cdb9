"""What the supervisor hands the Logger. The rest it learns from the map."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from dante.errors import suggestion
from dante.mailbox.descriptions import ElementClass
from dante.mailbox.layouts import KIB, MIB
from dante.mailbox.records import record_layout
from dante.mailbox.selector import Selector, members_by_group, words_of
from dante.mailbox.watch_options import alarm_matches, watch_options_of
from dante.plant.tables.table import CheckReport

# The most memory that the past of all post-mortems' elements may take.
POST_MORTEM_BYTES = 256 * MIB
# What a record takes there, besides its own size.
CYCLE_OVERHEAD = 200
# A DEVIL's trace holds this many seconds, at a rate no lower than that of a running command's steps.
_TRACE_SECONDS = 4
_MIN_TRACE_RATE = 20


class LoggerPlan(NamedTuple):
    folder: str
    settings: dict[str, Any]  # [logger] in plant.toml
    watches: dict[str, dict[str, dict[str, Any]]]  # the options in elements.csv, by element and reading
    post_mortems: dict[str, dict[str, Any]]  # as in plant.toml, but with the names of the elements

    def post_mortem_spans(self) -> dict[str, float]:
        """The elements of all post-mortems, and how many seconds of each are needed."""
        spans: dict[str, float] = {}
        for each in self.post_mortems.values():
            for name in each["elements"]:
                spans[name] = max(spans.get(name, 0), each["before"] + each["after"])
        return spans


def trace_size(elements: Sequence[Mapping[str, Any]], classes: Mapping[str, ElementClass]) -> int:
    """The room that one DEVIL needs to pass on every record of these elements."""
    sizes = _record_sizes(classes)
    rate = sum((sizes[each["class"]] + 32) * max(1 / each["period"], _MIN_TRACE_RATE) for each in elements)
    return (int(rate * _TRACE_SECONDS) // KIB + 512) * KIB if elements else 0


def _record_sizes(classes: Mapping[str, ElementClass]) -> dict[str, int]:
    return {code: record_layout(described.readings).size for code, described in classes.items()}


def check_post_mortems(
    plan: LoggerPlan,
    elements: Sequence[Mapping[str, Any]],
    classes: Mapping[str, ElementClass],
    codes: Collection[str],
    faults: CheckReport,
) -> None:
    """Replace the patterns and groups in the plan by names, and report what could never trigger or never fit."""
    if not plan.post_mortems:
        return
    alarms = list(_alarm_names(plan, elements, classes))
    groups = {element["name"]: element["groups"] for element in elements}
    selector = Selector(groups, members_by_group(groups.items()))
    for name, wanted in plan.post_mortems.items():
        where, chosen, triggers = f"under [post_mortem.{name}]", dict[str, None](), list[str]()
        for selection in wanted["elements"]:
            chosen |= dict.fromkeys(found := selector.matching(selection))
            if not found:
                word, hint = selector.unmatched(selection)
                faults.add_error(f"plant.toml: {word!r} in elements {where} is no group and matches no element.{hint}")
        for selection in wanted["alarms"]:
            for word in words_of(selection) or [selection]:
                triggers += (patterns := selector.alarm_patterns(word))
                if not any(alarm_matches(alarm, pattern) for pattern in patterns for alarm in alarms):
                    near = suggestion(word, alarms)
                    faults.add_error(
                        f"plant.toml: {word!r} in alarms {where} matches no alarm that the plant has.{near}"
                    )
        wanted["elements"], wanted["alarms"] = list(chosen), triggers
        for code in wanted["codes"]:
            if code not in codes:
                faults.add_error(f"plant.toml: {code!r} in codes {where} is no error code.{suggestion(code, codes)}")
    spans, sizes = plan.post_mortem_spans(), _record_sizes(classes)
    needed = sum(
        (sizes[each["class"]] + CYCLE_OVERHEAD) * spans.get(each["name"], 0) / each["period"] for each in elements
    )
    if needed > POST_MORTEM_BYTES / 2:  # the other half is for the cycles that commands add
        faults.add_error(
            f"plant.toml: the post-mortems need {needed / MIB:.0f} MiB, and the most is "
            f"{POST_MORTEM_BYTES // MIB // 2}. Take fewer elements, or shorten before and after."
        )


def _alarm_names(
    plan: LoggerPlan, elements: Sequence[Mapping[str, Any]], classes: Mapping[str, ElementClass]
) -> Iterator[str]:
    yield from ("CARON200:lost", *{f"DEVIL{each['devil']}:lost" for each in elements})
    for element in elements:
        name = element["name"]
        yield f"{name}:lost"
        for field in classes[element["class"]].readings:
            watch = watch_options_of(field, element, plan.watches.get(name, {}).get(field.name, {}))
            yield from (f"{name}.{field.name}:{kind}" for kind in watch.alarm_kinds)
