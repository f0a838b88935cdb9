"""Choosing the elements that are traced.

A record holds only an element's newest values. For a traced element, the DEVIL also appends every control cycle to a
ring in its window, the *trace*, which the Logger reads. A bound element has no cycles, and appends every update.
"""

from dante.logger.plan import Classes, Elements, LoggerPlan, record_sizes
from dante.mailbox.descriptions import ElementClass
from dante.mailbox.layouts import KIB, MIB
from dante.plant.check_report import CheckReport

# Up to this period, polling an element's record could miss a cycle, so its alarms are judged from the trace.
FAST_PERIOD = 0.02
# How many seconds of cycles a trace holds. For alarms, fewer will do if the window has no more room.
_WANTED_SECONDS, _MIN_SECONDS = 4, 0.5
# Cycles a second that a post-mortem's element is given room for, as each step of a running command adds one.
_MIN_POST_MORTEM_RATE = 20
# The bytes that are allowed for each entry besides its record, and for the trace besides its entries.
_POST_MORTEM_OVERHEAD, _POST_MORTEM_MARGIN = 32, 512 * KIB
_ALARM_OVERHEAD, _ALARM_MARGIN = 48, 64 * KIB
# Bound elements get room for this many seconds of updates. A large record seldom changes, so it counts as a small one.
_UPDATE_SECONDS, _MOST_UPDATE_BYTES, _UPDATE_MARGIN = 2, KIB, MIB


def traces_updates(described: ElementClass) -> bool:
    """Whether the Logger takes each update of this class's elements from the trace. Others' records are polled."""
    return described.is_bound and not any(field.is_array or field.length > KIB for field in described.readings)


def choose_traced(
    plan: LoggerPlan, elements: Elements, classes: Classes, spare: int, report: CheckReport
) -> tuple[list[str], int]:
    """Return which of one DEVIL's elements are traced, and the size of its trace in bytes.

    Post-mortems and bound elements get the room that they need. Alarms use the window's `spare` bytes, and never make
    it larger.
    """
    sizes = record_sizes(elements, classes)
    in_post_mortems = plan.post_mortem_spans()
    chosen = [element for element in elements if element["name"] in in_post_mortems]
    post_mortem_rate = sum(
        (sizes[element["name"]] + _POST_MORTEM_OVERHEAD) * max(1 / element["period"], _MIN_POST_MORTEM_RATE)
        for element in chosen
    )
    size = int(post_mortem_rate * _WANTED_SECONDS) // KIB * KIB + _POST_MORTEM_MARGIN if chosen else 0
    bound = {element["name"]: element for element in elements if traces_updates(classes[element["name"]])}
    update_rate = sum(
        min(sizes[name] + _ALARM_OVERHEAD, _MOST_UPDATE_BYTES) * max(len(classes[name].readings), 1 / element["period"])
        for name, element in bound.items()
    )
    size += int(update_rate * _UPDATE_SECONDS) // KIB * KIB + _UPDATE_MARGIN if bound else 0
    chosen += [element for name, element in bound.items() if name not in in_post_mortems]
    spare, alarm_rate, left_out = spare - size, 0.0, []
    for element in elements:
        if element["period"] > FAST_PERIOD or element["name"] in in_post_mortems or element["name"] in bound:
            continue
        if any(plan.options_of(element, field).alarm_kinds for field in classes[element["name"]].readings):
            rate = (sizes[element["name"]] + _ALARM_OVERHEAD) / element["period"]
            if (alarm_rate + rate) * _MIN_SECONDS + _ALARM_MARGIN <= spare:
                alarm_rate += rate
                chosen.append(element)
            else:
                left_out.append(element["name"])
    if left_out:
        others = f" and {len(left_out) - 1} more" if len(left_out) > 1 else ""
        report.warn(
            f"The alarms of {left_out[0]}{others} can miss a spike that is shorter than 20 ms, because the window of "
            f"DEVIL {elements[0]['devil']} has no room to pass on every cycle. Raise devil_mib under [map]."
        )
    if alarm_rate:
        size += min(int(alarm_rate * _WANTED_SECONDS) + _ALARM_MARGIN, spare) // KIB * KIB
    return [element["name"] for element in chosen], size
