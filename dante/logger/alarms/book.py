"""The one state machine of every alarm: delay, latch, acknowledgement and shelf. It does no I/O.

A condition has a level. An alarm is *active* at the highest level that has lasted for its delay. A rise is *latched*
until somebody acknowledges it. While it is shelved nothing latches, but its level is still followed, so it sounds
the moment that the shelf ends.
"""

from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from dante.mailbox.alarm_board import AlarmState

NORMAL, WARNING, ALARM = range(3)
_SEVERITIES: tuple[Literal["warning", "alarm"] | None, ...] = (None, "warning", "alarm")
_SAVED_FIELDS = ("active", "latched", "since", "message", "guidance", "user", "shelved_until")


class Now(NamedTuple):
    monotonic: float  # for delays
    wall: float  # for shelves, and for people


class AlarmSource(NamedTuple):
    """What stays the same of an alarm."""

    name: str
    delay: float = 0.0
    guidance: str = ""


class AlarmEvent(NamedTuple):
    name: str
    what: Literal["raised", "cleared", "acknowledged", "shelved", "unshelved"]
    detail: str = ""
    user: str | None = None


@dataclass
class _BookEntry:
    active: int = NORMAL
    latched: int = NORMAL  # the highest level that nobody has acknowledged
    since: float = 0.0
    message: str = ""
    guidance: str = ""
    user: str | None = None
    shelved_until: float | None = None
    due: dict[int, float] = field(default_factory=dict)  # when each level above `active` will have lasted
    reasons: dict[int, str] = field(default_factory=dict)  # the newest message at each level

    @property
    def is_listed(self) -> bool:
        return bool(self.active or self.latched or self.shelved_until)


class AlarmBook:
    """It has entries only for alarms that are not at rest. Whoever takes `events` empties it."""

    def __init__(self, saved: dict[str, dict[str, Any]] | None = None) -> None:
        self._entries = {name: _BookEntry(**fields) for name, fields in (saved or {}).items()}
        self._with_timers = {name for name, entry in self._entries.items() if entry.shelved_until}
        self.events: list[AlarmEvent] = []
        self.changed = True

    def __contains__(self, name: str) -> bool:
        return name in self._entries

    def names(self) -> list[str]:
        return list(self._entries)

    def level(self, name: str) -> int:
        return self._entries[name].active if name in self._entries else NORMAL

    def observe(self, source: AlarmSource, level: int | None, now: Now, message: str = "") -> None:
        """None: the condition cannot be judged now. The alarm then neither rises nor clears."""
        name, entry = source.name, self._entries.get(source.name)
        if entry is None and not level:
            return
        entry = entry or self._entries.setdefault(name, _BookEntry())
        self._advance(name, entry, now)
        if level:
            self.changed |= entry.is_listed and entry.guidance != source.guidance
            entry.guidance, entry.reasons[level] = source.guidance, message
        if level is not None and level < entry.active:
            entry.active, self.changed = level, True
            if level and entry.latched <= level:
                entry.message = message
            if not level and not entry.shelved_until:
                self.events.append(AlarmEvent(name, "cleared", message))
        above = range(entry.active + 1, (level or NORMAL) + 1)
        entry.due = {each: entry.due.get(each, now.monotonic + source.delay) for each in above}
        self._advance(name, entry, now)
        self._reindex(name, entry)

    def shift_shelves(self, step: float) -> None:
        """The time of day was set by this many seconds. Each shelf keeps the time that it had left."""
        for entry in self._entries.values():
            if entry.shelved_until:
                entry.shelved_until, self.changed = entry.shelved_until + step, True

    def tick(self, now: Now) -> None:
        for name in list(self._with_timers):
            entry = self._entries[name]
            self._advance(name, entry, now)
            self._reindex(name, entry)

    def acknowledge(self, name: str, user: str) -> None:
        entry = self._entries.get(name)
        if entry is not None and entry.latched:
            entry.latched, entry.user, self.changed = NORMAL, user, True
            entry.message = entry.reasons.get(entry.active, entry.message)
            self.events.append(AlarmEvent(name, "acknowledged", user=user))
            self._reindex(name, entry)

    def shelve(self, name: str, until: float, user: str, now: Now, detail: str = "") -> None:
        entry = self._entries.setdefault(name, _BookEntry(since=now.wall))
        entry.latched, entry.shelved_until, entry.user, self.changed = NORMAL, until, user, True
        self.events.append(AlarmEvent(name, "shelved", detail, user))
        self._reindex(name, entry)

    def unshelve(self, name: str, user: str | None, now: Now) -> None:
        entry = self._entries.get(name)
        if entry is not None and entry.shelved_until:
            self._end_shelf(name, entry, user, now)
            self._reindex(name, entry)

    def _end_shelf(self, name: str, entry: _BookEntry, user: str | None, now: Now) -> None:
        entry.shelved_until, entry.user, self.changed = None, None, True
        self.events.append(AlarmEvent(name, "unshelved", user=user))
        if entry.active:
            self._latch(name, entry, now, entry.reasons.get(entry.active, entry.message))

    def _advance(self, name: str, entry: _BookEntry, now: Now) -> None:
        if entry.shelved_until and now.wall >= entry.shelved_until:
            self._end_shelf(name, entry, None, now)
        if lasted := [level for level, due in entry.due.items() if now.monotonic >= due]:
            entry.active, self.changed = max(lasted), True
            entry.due = {level: due for level, due in entry.due.items() if level > entry.active}
            message = entry.reasons.get(entry.active) or entry.reasons[max(entry.reasons)]
            if entry.shelved_until:
                entry.message = message
            else:
                self._latch(name, entry, now, message)

    def _latch(self, name: str, entry: _BookEntry, now: Now, message: str) -> None:
        if entry.active >= entry.latched:
            entry.latched, entry.since, entry.message, entry.user = entry.active, now.wall, message, None
        self.events.append(AlarmEvent(name, "raised", f"{_SEVERITIES[entry.active]}: {message}"))

    def _reindex(self, name: str, entry: _BookEntry) -> None:
        if entry.due or entry.shelved_until:
            self._with_timers.add(name)
        else:
            self._with_timers.discard(name)
            if not entry.is_listed:
                del self._entries[name]

    def states(self) -> list[AlarmState]:
        """The most urgent first: by shelf, acknowledgement, severity and then the newest."""

        def urgency(item: tuple[str, _BookEntry]) -> tuple[Any, ...]:
            name, entry = item
            return bool(entry.shelved_until), not entry.latched, -max(entry.active, entry.latched), -entry.since, name

        return [
            AlarmState(
                name,
                _SEVERITIES[max(each.active, each.latched)],
                bool(each.active),
                not each.latched,
                each.since,
                each.message if each.active or each.latched else "",
                each.guidance,
                each.user,
                each.shelved_until,
            )
            for name, each in sorted(self._entries.items(), key=urgency)
            if each.is_listed
        ]

    def to_saved(self) -> dict[str, dict[str, Any]]:
        """What a new book needs to go on from here. Delays that are running start again."""
        return {
            name: {key: getattr(each, key) for key in _SAVED_FIELDS}
            for name, each in self._entries.items()
            if each.is_listed
        }
