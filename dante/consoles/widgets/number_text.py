"""Numbers as an operator types, steps and reads them. The locale has no say in any of it."""

import math
import re
from decimal import Decimal
from typing import Any

from dante.mailbox.descriptions import ElementClass, Field
from dante.mailbox.messages import printable

NO_VALUE = "—"
_TYPED = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+-]?[0-9]{1,3})?")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")
_FIXED = re.compile(r"[+-]?[0-9]+(\.[0-9]*)?")
# For a supply with no limits. Its current may hover around zero, where a format that follows the magnitude jumps about.
_DECIMALS_OF_CLASS = {"MG1": 3}


def parse_number(text: str) -> float:
    """A point and a comma are both the decimal sign. Raises ValueError with a sentence for the operator."""
    text = text.strip().replace("−", "-")
    if _MAYBE_THOUSANDS.fullmatch(text):
        raise ValueError(f"{text} could be {text.replace(',', '')} or {text.replace(',', '.')}. Type one of these.")
    if not _TYPED.fullmatch(text) or not math.isfinite(value := float(text.replace(",", "."))):
        raise ValueError(f"{text[:40]!r} is not a number.")
    return value + 0.0


def parse_typed(field: Field, text: str, low: float | None = None, high: float | None = None) -> Any:
    """The value of a parameter that was typed. Raises ValueError with a sentence for the operator."""
    if field.type not in ("float", "int") or field.is_array:
        return field.parse(text)
    value = parse_number(text)
    if field.type == "int" and not value.is_integer():
        raise ValueError(f"{text.strip()} is not a whole number.")
    if (low is not None and value < low) or (high is not None and value > high):
        raise ValueError(f"{text.strip()} is outside the limits, {limits_text(low, high, field.unit)}.")
    return (
        field.parse(text.strip())
        if field.type == "int" and text.strip().lstrip("+-").isdigit()
        else as_type(field, value)
    )


def as_type(field: Field, value: float) -> float:
    return round(value) if field.type == "int" else float(value)


def limits_text(low: float | None, high: float | None, unit: str) -> str:
    if low is None and high is None:
        return ""
    ends = f"up to {high:g}" if low is None else f"from {low:g}" if high is None else f"{low:g} to {high:g}"
    return f"{ends} {unit}".rstrip()


def decimals_for(described: ElementClass, field: Field, static: dict[str, Any]) -> int | None:
    """The digits to show after the decimal point. None if that is not known."""
    decimals = described.precision_of(field, static)
    return _DECIMALS_OF_CLASS.get(described.code) if decimals is None else decimals


def format_value(value: Any, decimals: int | None = None) -> str:
    """Any field's value, on one line."""
    if isinstance(value, float):
        if decimals is not None and -1e10 < value < 1e10:
            return f"{value:z.{decimals}f}"
        if not math.isfinite(value):
            return NO_VALUE if math.isnan(value) else str(value)
        size = abs(value)
        if size and not 1e-2 <= size < 1e6:
            return f"{value:.2e}"
        return f"{value:z.{3 if size < 100 else 2 if size < 1000 else 1}f}"
    if isinstance(value, str):
        return (value if value.isprintable() else printable(value)) or NO_VALUE
    if isinstance(value, bool):
        return "on" if value else "off"
    if isinstance(value, list):
        return printable(" ".join(map(str, value))) or NO_VALUE
    if hasattr(value, "tolist") or isinstance(value, tuple):
        return f"{len(value)} values"
    return NO_VALUE if value is None else str(value)


def format_setting(value: float, decimals: int | None) -> str:
    """With all its digits in place for stepping, and never as zero unless it is zero."""
    if not math.isfinite(value):
        return ""
    text = f"{value:z.{3 if decimals is None else decimals}f}"
    return f"{value:.6g}" if value and (not float(text) or (decimals is None and abs(value) < 0.1)) else text


def stepped(value: float, step: float, count: int) -> float:
    """In decimal arithmetic, so that 0.1 and 0.2 make 0.3."""
    return float(Decimal(repr(value)) + count * Decimal(repr(step)))


def digit_before(text: str, cursor: int) -> tuple[int, int] | None:
    """The index and the power of ten of the digit left of the cursor, or of the first. None unless in fixed point."""
    if not _FIXED.fullmatch(text):
        return None
    digits = [at for at, each in enumerate(text) if each.isdigit()]
    at = max((each for each in digits if each < cursor), default=digits[0])
    point = len(text.partition(".")[0])
    return at, point - at - 1 if at < point else point - at


def with_digit(text: str, power: int) -> tuple[str, int]:
    """A fixed-point text with leading zeros up to that power of ten, and the cursor's place behind that digit."""
    sign = "-" if text.startswith("-") else ""
    whole, point, fraction = text.lstrip("+-").partition(".")
    whole = sign + whole.zfill(power + 1)
    return whole + point + fraction, len(whole) - power + (power < 0)
