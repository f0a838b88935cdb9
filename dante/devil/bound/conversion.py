"""Converting between a channel's values and a reading's. It does no I/O.

A ValueError's text completes a sentence that starts with the channel's address.
"""

from collections.abc import Callable, Sequence
from typing import Any

from dante.foreign.source import ChannelInfo
from dante.foreign.values import decode_text
from dante.mailbox.descriptions import Field
from dante.mailbox.messages import printable
from dante.mailbox.records import value_encoder

_TRUTH = Field("", "bool")


def type_mismatch(reading: Field, info: ChannelInfo, words: Sequence[str] = ()) -> str:
    """Say why a channel cannot give a reading its values, or return "". `words` is the column `READING.words`."""
    is_text = info.type == "str"
    if reading.is_array:
        fits = not is_text and (reading.type == "float" or info.type != "float")
    elif reading.type == "str":
        fits = info.is_bytes or not info.count  # a number too, because STARS cannot tell it from a text
    else:
        fits = not info.count and (not is_text or reading.type in ("enum", "bool"))
    if not fits:
        wanted = f"{reading.type}[{reading.length}]" if reading.is_array else reading.type
        return f"is of the type {info.type}{f'[{info.count}]' if info.count else ''}, but {reading.name} is {wanted}"
    if reading.type == "enum" and not (words or _own_words(info) or (is_text and reading.choices)):
        return f"has no words for its values; give them in the column {reading.name}.words"
    return ""


def _own_words(info: ChannelInfo) -> Sequence[str]:
    """The channel's word for each of its values. A value that has none is called by its number."""
    if info.type == "bool" and not info.words:
        return ("off", "on")
    return [printable(word).strip() or str(number) for number, word in enumerate(info.words)]


def _parsed(reading: Field, word: str) -> Any:
    """The reading's value for a word, whatever its letter case, or None if it has no such value."""
    try:
        return reading.parse(word) if word else None
    except ValueError:
        return None


def meanings_of(reading: Field, info: ChannelInfo, words: Sequence[str]) -> list[Any]:
    """The value of an enum or bool reading for each of the channel's numbers, with None where it has none."""
    meanings = [_parsed(reading, word) for word in words or _own_words(info)]
    if reading.type == "bool" and not words and set(meanings) != {False, True}:
        return [False, True]
    return meanings


def decoder(reading: Field, info: ChannelInfo, words: Sequence[str]) -> Callable[[Any], Any]:
    """Return a function that turns a channel's value into what the record's codec packs. It raises ValueError."""
    encode = value_encoder(reading)
    if mismatch := type_mismatch(reading, info, words):
        return lambda _: _fail(mismatch)
    if reading.is_array:
        return lambda value: encode(_items(reading, value))
    if reading.type == "str":
        return lambda value: encode(_text(reading, info, value))
    if reading.type in ("enum", "bool"):
        meanings = meanings_of(reading, info, words)
        return lambda value: encode(_meaning(reading, info, meanings, value))
    return float if reading.type == "float" else _whole


def _fail(problem: str) -> Any:
    raise ValueError(problem)


def _whole(value: Any) -> int:
    if value % 1 != 0 or not -(2**63) <= value < 2**63:
        raise ValueError(f"is {value}, which is not a whole number of up to 64 bits")
    return int(value)


def _items(reading: Field, value: Any) -> Any:
    items = value if hasattr(value, "__len__") else [value]  # Channel Access shows an array of one as a number
    if len(items) > reading.length:
        raise ValueError(f"has {len(items)} items, but {reading.name} holds {reading.length}")
    return items


def _text(reading: Field, info: ChannelInfo, value: Any) -> str:
    if info.type == "enum":
        value = info.words[value] if 0 <= value < len(info.words) else str(value)
    elif not isinstance(value, str):
        value = decode_text(value.tobytes()) if hasattr(value, "tobytes") else str(value)
    if (size := len(value.encode(errors="replace"))) > reading.length:
        raise ValueError(f"has {size} bytes of text, but {reading.name} holds {reading.length}")
    return str(value)


def _meaning(reading: Field, info: ChannelInfo, meanings: list[Any], value: Any) -> Any:
    if isinstance(value, str):
        shown = value
        meaning = _parsed(reading._replace(choices=reading.choices or list(filter(None, meanings))), value.strip())
    else:
        number = _whole(value)
        shown = f"{number} ({info.words[number]})" if 0 <= number < len(info.words) else str(number)
        meaning = meanings[number] if 0 <= number < len(meanings) else None
    if meaning is None:
        raise ValueError(
            f"is {shown[:60]}, which is no value of {reading.name}; give it a word in {reading.name}.words"
        )
    return meaning


def channel_value(reading: Field, info: ChannelInfo, words: Sequence[str], value: Any) -> Any:
    """Turn a reading's value into what is written to the channel. Raises ValueError."""
    if mismatch := type_mismatch(reading, info, words):
        raise ValueError(mismatch)
    if reading.type in ("enum", "bool") and info.type != "str":
        meanings = meanings_of(reading, info, words)
        if value not in meanings:
            known = ", ".join(str(meaning) for meaning in dict.fromkeys(meanings) if meaning is not None)
            raise ValueError(f"has no value for {value}; it has {known or ', '.join(info.words)}")
        # Several numbers may mean the same, as Fault and Off both mean off. The one with that very word is meant.
        numbers = [number for number, meaning in enumerate(meanings) if meaning == value]
        own = [_parsed(reading, word) for word in _own_words(info)]
        return next((number for number in numbers if own[number : number + 1] == [value]), numbers[0])
    if reading.type == "bool":
        return "on" if value else "off"
    size = len(value.encode(errors="replace")) if reading.type == "str" else len(value) if reading.is_array else 0
    if size > reading.length:
        unit = "items" if reading.is_array else "bytes"
        raise ValueError(f"cannot be given {size} {unit}, because {reading.name} holds {reading.length}")
    return value


def constant_value(info: ChannelInfo, text: str) -> Any:
    """Turn a cell like `stop.value` into what is written to the channel. Raises ValueError."""
    if info.type == "str" or info.is_bytes:
        return text
    words = [word.lower() for word in info.words]
    for value in (_parsed(Field("", "int"), text), _parsed(Field("", "float"), text)):
        if value is not None:
            return value
    if text.lower() in words:
        return words.index(text.lower())
    if (truth := _parsed(_TRUTH, text)) is None or words:
        raise ValueError(f"has no value {text[:40]!r}")
    return int(truth)
