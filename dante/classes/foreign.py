"""The class for channels of another control system that fit no other class."""

from dante.devil import Element, Reading, Static
from dante.plant.bindings import CHANNEL_CLASS, FOREIGN_SCHEMES


class ForeignChannel(Element, code=CHANNEL_CLASS, addresses=FOREIGN_SCHEMES):
    """Channels of another control system.

    It has no code, because its elements are always bound. `dante.plant.bound_classes` gives each the readings and the
    services that its row declares.
    """

    value = Reading(float)

    type = Static(str, default=None, description="The type of the reading value; float if it is not given")
    min = Static(float, default=None, description="The lowest value that SETT takes")
    max = Static(float, default=None, description="The highest value that SETT takes")
