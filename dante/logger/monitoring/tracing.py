"""Choosing the elements whose DEVIL passes every control cycle on to the Logger."""

from collections.abc import Mapping, Sequence
from typing import Any

from dante.logger.plan import LoggerPlan, trace_size
from dante.mailbox.descriptions import ElementClass
from dante.mailbox.layouts import KIB
from dante.mailbox.records import record_layout
from dante.mailbox.watch_options import watch_options_of
from dante.plant.check_report import CheckReport

# Up to this period, looking at an element's record could miss a cycle, so its alarms are judged from the trace.
FAST_PERIOD = 0.02
# The seconds of those cycles that a trace holds: at the least, and if there is room.
_MIN_SECONDS, _WANTED_SECONDS = 0.5, 4
_ENTRY_OVERHEAD = 48
_MIN_TRACE_BYTES = 64 * KIB


def choose_traced(
    plan: LoggerPlan,
    elements: Sequence[Mapping[str, Any]],
    classes: Mapping[str, ElementClass],
    spare: int,
    faults: CheckReport,
) -> tuple[list[str], int]:
    """Of one DEVIL's elements, the names to trace, and the trace's size.

    Post-mortems get the room that they need. Alarms use the window's `spare` bytes, and never make it larger.
    """
    in_post_mortems = plan.post_mortem_spans()
    chosen = [element for element in elements if element["name"] in in_post_mortems]
    size = trace_size(chosen, classes)
    spare, rate, left_out = spare - size, 0.0, []
    for element in elements:
        if element["period"] <= FAST_PERIOD and element["name"] not in in_post_mortems:
            readings, own = classes[element["class"]].readings, plan.watches.get(element["name"], {})
            if any(watch_options_of(field, element, own.get(field.name, {})).alarm_kinds for field in readings):
                more = (record_layout(readings).size + _ENTRY_OVERHEAD) / element["period"]
                if (rate + more) * _MIN_SECONDS + _MIN_TRACE_BYTES <= spare:
                    rate += more
                    chosen.append(element)
                else:
                    left_out.append(element["name"])
    if left_out:
        others = f" and {len(left_out) - 1} more" if len(left_out) > 1 else ""
        faults.warn(
            f"The alarms of {left_out[0]}{others} can miss a spike that is shorter than 20 ms, because the window of "
            f"DEVIL {elements[0]['devil']} has no room to pass on every cycle. Raise devil_mib under [map]."
        )
    if rate:
        size += min(int(rate * _WANTED_SECONDS) + _MIN_TRACE_BYTES, spare) // KIB * KIB
    return [element["name"] for element in chosen], size
