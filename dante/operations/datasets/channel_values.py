"""Making a dataset from the values of PVs: each goes to the element and the reading that are bound to it."""

import contextlib
import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from dante.client.reading.reader import Reader
from dante.client.reading.views import ElementView
from dante.errors import counted, join_names
from dante.mailbox.descriptions import Field
from dante.operations.datasets.comparison import identical
from dante.operations.datasets.dataset import Dataset
from dante.operations.datasets.epics_formats import SavedPv, SavedPvs
from dante.plant.bindings import channels_of, is_read_only, pv_key

_NUMBER = re.compile(r"[+-]?(([0-9]++\.?[0-9]*|\.[0-9]+)(e[+-]?[0-9]+)?|nan|inf|infinity)", re.IGNORECASE)
_WHOLE = Field("", "int")


class _PvReading(NamedTuple):
    """A reading that is bound to a PV. `is_written` tells that the PV is its `write_channel`."""

    view: ElementView
    reading: Field
    is_written: bool
    words: Sequence[str]  # for the PV's values 0, 1, 2 and so on


def dataset_of_pvs(saved: SavedPvs, reader: Reader) -> Dataset:
    """Return the dataset that saved values are for a running plant. What fits no reading is `unreadable`."""
    dataset = Dataset({}, saved.author, saved.time, saved.comment, warnings=list(saved.warnings))
    dataset.__dante__.is_from_pvs = True
    bound, silent = _bound_readings(reader)
    in_file, unmatched = {pv_key(pv.name) for pv in saved.pvs}, {}
    for pv in saved.pvs:
        if pv_key(pv.name) not in bound:
            unmatched[pv.name] = f"line {pv.line}: no reading is bound to this PV"
        for target in bound.get(pv_key(pv.name), ()):
            written = channels_of(target.view.static, "write_channel").get(target.reading.name, "")
            if target.is_written or pv_key(written) not in in_file:  # the setting has priority over its readback
                _add_value(dataset, pv, target, saved.is_burt)
    for name in dataset.unreadable:  # an element's settings may depend on each other
        dataset.settings.pop(name, None)
    elements = reader.directory().elements
    dataset.unreadable |= {f"{name}.VAL" if name in elements else name: why for name, why in unmatched.items()}
    if unmatched:
        dataset.warnings.append(f"No reading is bound to {counted(len(unmatched), 'PV')}: {join_names(unmatched)}.")
    if unmatched and silent:
        dataset.warnings.append(f"The channels of these are unknown until their DEVIL runs: {join_names(silent)}.")
    if saved.read_only:
        count = counted(len(saved.read_only), "PV")
        dataset.warnings.append(f"The file marks {count} as read-only, so left out: {join_names(saved.read_only)}.")
    return dataset


def _bound_readings(reader: Reader) -> tuple[dict[str, list[_PvReading]], list[str]]:
    """Return the readings that are bound to each PV, and the elements of which that is not known."""
    bound: dict[str, list[_PvReading]] = {}
    silent = []
    for name in reader.directory().elements:
        if (view := reader.element(name)) is None:
            silent.append(name)
        elif view.static.get("address", "").startswith(("ca://", "pva://")):
            for address, target in _readings_of(view):
                bound.setdefault(pv_key(address), []).append(target)
    # Of several elements with the same PV, those that only show it would keep a restore from being complete.
    return {pv: list(filter(_is_settable, readings)) or readings for pv, readings in bound.items()}, silent


def _readings_of(view: ElementView) -> Iterator[tuple[str, _PvReading]]:
    """Yield an element's channels. Its static record has the words of its columns, or else those of its servers."""
    for is_written in (False, True):
        for name, address in channels_of(view.static, "write_channel" if is_written else "channel").items():
            words = (is_written and view.static.get(f"{name}.write_words")) or view.static.get(f"{name}.words", ())
            if reading := view.reading(name):
                yield address, _PvReading(view, reading, is_written, words)


def _is_settable(target: _PvReading) -> bool:
    is_set = any(service.sets == target.reading.name for service in target.view.element_class.services)
    return is_set and not is_read_only(target.view.static)


def _add_value(dataset: Dataset, pv: SavedPv, target: _PvReading, is_burt: bool) -> None:
    name, column = target.view.static["name"], target.reading.name
    values = dataset.settings.setdefault(name, {})
    try:
        if pv.fault:
            raise ValueError(pv.fault)
        value = None if pv.items is None else _value(pv.items, pv.announced, target, is_burt)
        if not identical(values.setdefault(column, value), value):
            raise ValueError("the file has another value for it further up")
    except ValueError as error:
        dataset.unreadable.setdefault(name, f"line {pv.line}: {pv.name}: {error}")


def _value(items: list[str], count: int, target: _PvReading, is_burt: bool) -> Any:
    """Convert a PV's items to the reading's type. `count` is the number that BURT announces. Raises ValueError."""
    reading = target.reading
    if is_burt and len(items) != count:
        raise ValueError(f"it should have {counted(count, 'value')}, and has {len(items)}")
    if reading.is_array:
        while items and not items[-1]:  # BURT pads an array, and autosave writes nothing for an empty one
            items = items[:-1]
        return [_number(item, reading) for item in items]
    if reading.type == "str" and len(items) != 1:
        return _long_text(items, is_burt)
    if len(items) != 1:
        raise ValueError(f"it has {len(items)} values, and the reading {reading.name} holds one")
    if reading.type in ("enum", "bool"):
        return _state(items[0], target, is_burt)
    return items[0] if reading.type == "str" else _number(items[0], reading)


def _number(text: str, reading: Field) -> Any:
    if not _NUMBER.fullmatch(text := text.strip()):
        raise ValueError(f"{text[:40]!r} is no number")
    if reading.type == "float":
        return float(text)
    return _WHOLE.parse(f"{float(text):.0f}" if "e" in text.lower() and float(text).is_integer() else text)


def _long_text(items: list[str], is_burt: bool) -> str:
    """Join an array of bytes, up to the first zero. BURT has each byte as a letter, and autosave as a number."""
    if is_burt and any(len(item) > 1 for item in items):
        raise ValueError("it has several texts, and the reading holds one")
    if is_burt:
        return "".join(item or "\0" for item in items).partition("\0")[0]
    return bytes(_WHOLE.parse(item) % 256 for item in items).partition(b"\0")[0].decode(errors="replace")


def _state(text: str, target: _PvReading, is_burt: bool) -> Any:
    """Return the state that a word or a number stands for. A word such as 10 is a word only in BURT's files."""
    reading, words = target.reading, target.words
    try:
        number = _WHOLE.parse(text.strip())
    except ValueError:
        number = None
    if number is None or (is_burt and text in (*words, *reading.choices)):
        with contextlib.suppress(ValueError):
            return reading.parse(text)
        raise ValueError(f"{text[:40]!r} is not {reading.wanted}")
    if 0 <= number < len(words) and words[number]:
        return reading.parse(words[number])
    if reading.type == "bool" and not words:
        return bool(number)
    raise ValueError(f"no word is known for the value {number}. Is its IOC running? Or fill in {reading.name}.words")
