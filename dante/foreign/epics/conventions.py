"""The conventions of EPICS records, which hold in both of its protocols."""

# The start of 1990, in seconds since 1970. A record that has never been processed has this time.
EPICS_EPOCH = 631_152_000
# For a field with no limits of its own, an IOC gives about the range of the field's type.
_NO_LIMIT = 1e29


def control_limits(low: float, high: float) -> tuple[float | None, float | None]:
    """Return the limits that are meant as limits. An IOC applies none unless the upper one is above the lower one."""
    if low >= high:
        return None, None
    return (low if abs(low) < _NO_LIMIT else None), (high if abs(high) < _NO_LIMIT else None)
