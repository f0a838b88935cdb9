"""Parsing times as people write them: spans such as 2h, and ISO dates."""

import re
import time
from datetime import UTC, datetime, timedelta

from dante.errors import DanteError

Moment = float | str | datetime | timedelta

_UNIT_SECONDS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400, "w": 604_800}
_SPAN_PART = re.compile(r"([0-9]+(?:\.[0-9]+)?) ?(min|[smhdw]) ?")
_MAX_SECONDS = 9e9  # since 1970; as nanoseconds, this still fits in 64 bits


def to_nanoseconds(moment: Moment, ahead: bool = False) -> int:
    """Convert a time to nanoseconds since 1970. Raises DanteError if it is not understood.

    A number is seconds since 1970, and a date without a time zone is in UTC. A span, like "2h" or "1h30m", counts back
    from now, or forward with `ahead`.
    """
    try:
        seconds = _to_seconds(moment.strip() if isinstance(moment, str) else moment, 1 if ahead else -1)
        return round(min(max(seconds, 0), _MAX_SECONDS) * 1e6) * 1000
    except (ValueError, TypeError, OverflowError):
        raise DanteError(
            f"{str(moment)[:40]!r} is no time. Write a span like 90s, 15m, 2h or 7d, "
            "or a date like 2026-03-01 or 2026-03-01T14:30, which is UTC unless it ends like +01:00."
        ) from None


def _to_seconds(moment: Moment, direction: int) -> float:
    if isinstance(moment, str) and moment and not _SPAN_PART.sub("", moment):
        parts = _SPAN_PART.findall(moment)
        moment = timedelta(seconds=sum(float(count) * _UNIT_SECONDS[unit] for count, unit in parts))
    elif isinstance(moment, str):
        moment = datetime.now(UTC) if moment == "now" else datetime.fromisoformat(moment)
    if isinstance(moment, timedelta):
        return time.time() + direction * moment.total_seconds()
    if isinstance(moment, datetime):
        return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
    return float(moment)
