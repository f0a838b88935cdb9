"""Moments as people write them."""

import re
import time
from datetime import UTC, datetime, timedelta

from dante.errors import DanteError

Moment = float | str | datetime | timedelta

_SECONDS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400, "w": 604_800}
_PART = re.compile(r"([0-9]+(?:\.[0-9]+)?) ?(min|[smhdw]) ?")
_LATEST = 9e9  # nanoseconds since 1970 still fit 64 bits


def to_nanoseconds(moment: Moment, ahead: bool = False) -> int:
    """Since 1970. A number is seconds since 1970, and a date with no zone is UTC. A span, like "2h" or "1h30m",
    counts back from now, or forward with `ahead`."""
    try:
        seconds = _seconds(moment.strip() if isinstance(moment, str) else moment, 1 if ahead else -1)
        return round(min(max(seconds, 0), _LATEST) * 1e6) * 1000
    except (ValueError, TypeError, OverflowError):
        raise DanteError(
            f"{str(moment)[:40]!r} is no time. Write a span like 90s, 15m, 2h or 7d, "
            "or a date like 2026-03-01 or 2026-03-01T14:30, which is UTC unless it ends like +01:00."
        ) from None


def _seconds(moment: Moment, direction: int) -> float:
    if isinstance(moment, str) and moment and not _PART.sub("", moment):
        moment = timedelta(seconds=sum(float(count) * _SECONDS[unit] for count, unit in _PART.findall(moment)))
    elif isinstance(moment, str):
        moment = datetime.now(UTC) if moment == "now" else datetime.fromisoformat(moment)
    if isinstance(moment, timedelta):
        return time.time() + direction * moment.total_seconds()
    if isinstance(moment, datetime):
        return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
    return float(moment)
