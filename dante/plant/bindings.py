"""Finding the channels of another control system to which an element is bound, from its static record."""

from collections.abc import Mapping
from typing import Any

FOREIGN_SCHEMES = ("ca", "pva", "tango", "stars")
# The class whose readings are declared by the element list alone.
CHANNEL_CLASS = "CHN"


def full_address(address: str, channel: str) -> str:
    """Append a channel to an element's address. Tango's `#dbase=no` stays at the end."""
    prefix, mark, options = address.partition("#") if address.startswith("tango://") else (address, "", "")
    return f"{prefix}{channel}{mark}{options}"


def channels_of(static: Mapping[str, Any], column: str = "channel") -> dict[str, str]:
    """Return the full address of each bound reading's channel, with its scheme. It is empty for other elements.

    With `column="write_channel"`, it returns the channels that are only written. With `column="service_channel"`, it
    returns those of STOP and the other services without parameters, by the service's code in lower case.
    """
    ending = f".{column}"
    own = ((key.removesuffix(ending), cell) for key, cell in static.items() if key.endswith(ending))
    return {name: full_address(static["address"], channel) for name, channel in own}
