"""Choosing the elements that are traced.

A record holds only an element's newest values. For a traced element, the DEVIL also appends every control cycle to a
ring in its window, the *trace*, which the Logger reads.
"""

from dante.logger.plan import Classes, Elements, LoggerPlan
from dante.mailbox.layouts import KIB
from dante.mailbox.records import record_layout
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


def choose_traced(
    plan: LoggerPlan, elements: Elements, classes: Classes, spare: int, report: CheckReport
) -> tuple[list[str], int]:
    """Return which of one DEVIL's elements are traced, and the size of its trace in bytes.

    Post-mortems get the room that they need. Alarms use the window's `spare` bytes, and never make it larger.
    """
    sizes = {code: record_layout(element_class.readings).size for code, element_class in classes.items()}
    in_post_mortems = plan.post_mortem_spans()
    chosen = [element for element in elements if element["name"] in in_post_mortems]
    post_mortem_rate = sum(
        (sizes[element["class"]] + _POST_MORTEM_OVERHEAD) * max(1 / element["period"], _MIN_POST_MORTEM_RATE)
        for element in chosen
    )
    size = int(post_mortem_rate * _WANTED_SECONDS) // KIB * KIB + _POST_MORTEM_MARGIN if chosen else 0
    spare, alarm_rate, left_out = spare - size, 0.0, []
    for element in elements:
        if element["period"] > FAST_PERIOD or element["name"] in in_post_mortems:
            continue
        if any(plan.options_of(element, field).alarm_kinds for field in classes[element["class"]].readings):
            rate = (sizes[element["class"]] + _ALARM_OVERHEAD) / element["period"]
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
