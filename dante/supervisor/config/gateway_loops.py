"""Keeping a plant from connecting to its own EPICS gateway."""

from collections.abc import Mapping, Sequence

from dante.mailbox.descriptions import ElementClass
from dante.plant.check_report import CheckReport
from dante.plant.pv_names import bound_pv_names, split_pv_name
from dante.plant.tables.elements import StaticRecord


def withheld_pvs(
    prefix: str, elements: Sequence[StaticRecord], class_of: Mapping[str, ElementClass], report: CheckReport
) -> list[str]:
    """Return the gateway's PVs to which an element of any host is bound, and warn of each.

    The gateway does not serve them. It would otherwise answer in place of an IOC that is down, and the element would
    then read its own value, and send its writes to itself.
    """
    from dante.gateways.channels import COMMON_FIELDS

    withheld: dict[str, str] = {}
    for name, bound in bound_pv_names(elements, prefix):
        element, field, _ = split_pv_name(name, prefix)
        if described := class_of.get(element):
            fields = (*described.readings, *described.statics, *COMMON_FIELDS)
            if described.service(field) or any(own.name == field for own in fields):
                withheld.setdefault(name, bound)
    report.warn_all(
        f"plant.toml: the EPICS gateway does not serve {name}, because {bound} is bound to that name and must not "
        "connect to its own plant. To serve it too, choose another prefix under [epics]."
        for name, bound in withheld.items()
    )
    return sorted(withheld)
