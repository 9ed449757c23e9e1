"""Numbers and lists as a reader of the report wants them. A missing number is a dash."""

import math
import re
from collections.abc import Iterable
from typing import Any

DASH = "–"
_MINUS = "−"
_SCALES = [(1e12, "tn"), (1e9, "bn"), (1e6, "m"), (1e3, "k")]


def is_missing(value: Any) -> bool:
    """True for None, NaN, NaT and pandas' NA."""
    try:
        return value is None or bool(value != value)
    except TypeError:
        return True
    except ValueError:
        return False


def fixed(value: Any, decimals: int = 2, *, sign: bool = False) -> str:
    """1,234.50. What rounds to zero has no sign; `sign` puts a plus before a rise."""
    if is_missing(value):
        return DASH
    size = "∞" if math.isinf(value) else f"{abs(value):,.{decimals}f}"
    if not size.strip("0.,"):
        return size
    return (_MINUS if value < 0 else "+" if sign else "") + size


def decimals_for(value: float, digits: int = 3) -> int:
    """The decimals that show `digits` significant digits; negative for a large number."""
    if value == 0 or not math.isfinite(value):
        return 0
    return digits - 1 - int(f"{value:.{digits - 1}e}".partition("e")[2])


def significant(value: Any, digits: int = 3, *, sign: bool = False) -> str:
    """0.00123, 12.3, 12,300; with an exponent only when tiny or huge."""
    if is_missing(value):
        return DASH
    decimals = decimals_for(float(value), digits)
    if decimals > digits + 5 or decimals < digits - 15:
        return f"{value:{'+' if sign else ''}.{digits - 1}e}".replace("-", _MINUS)
    return fixed(round(float(value), decimals), max(decimals, 0), sign=sign)


def count(value: Any, noun: str = "", plural: str = "") -> str:
    """12,345; or with a noun, "1 claim" and "12,345 claims"."""
    text = fixed(value, 0)
    return f"{text} {noun if text == '1' else plural or noun + 's'}" if noun else text


def percent(value: Any, decimals: int = 1, *, sign: bool = False) -> str:
    """A fraction as 12.3%."""
    return DASH if is_missing(value) else fixed(100 * value, decimals, sign=sign) + "%"


def stated(share: float) -> str:
    """A setting as it was given: 95%, 7.5%."""
    return f"{100 * share:g}%"


def change(value: Any, decimals: int = 1) -> str:
    """A fractional change as +12.3%."""
    return percent(value, decimals, sign=True)


def compact(value: Any, digits: int = 3) -> str:
    """12.3m, 450k, 0.25: short enough for an axis."""
    if is_missing(value) or math.isinf(value):
        return fixed(value)
    rounded = float(f"{value:.{digits - 1}e}")
    scale, suffix = next((pair for pair in _SCALES if abs(rounded) >= pair[0]), (1.0, ""))
    text = significant(rounded / scale, digits)
    return (text.rstrip("0").rstrip(".") if "." in text and "e" not in text else text) + suffix


def money(value: Any, currency: str | None = "", *, short: bool = False, digits: int = 3) -> str:
    """€1,234,568, EUR 12.50, or with `short`, €1.23m."""
    if is_missing(value):
        return DASH
    size = abs(value)
    if short and size >= 1e4:
        text = compact(size, digits)
    elif 0 < size < 1:
        text = significant(size)
    else:
        text = fixed(size, 2 if 0 < size < 100 else 0)
    return (_MINUS if value < 0 else "") + _prefix(currency) + text


def rate(value: Any, currency: str | None = "", per: str | None = "", digits: int = 4) -> str:
    """An amount for a unit of exposure: €145.2 per policy-year."""
    if is_missing(value):
        return DASH
    text = (_MINUS if value < 0 else "") + _prefix(currency) + significant(abs(value), digits)
    return f"{text} per {per}" if per else text


def cost(value: Any, currency: str | None, per: str, digits: int = 4) -> str:
    """As `rate`; but one below 1, as on payroll, is for 100 units: €1.45 per 100 € of payroll."""
    if is_missing(value) or not 0 < abs(value) < 1:
        return rate(value, currency, per, digits)
    return rate(100 * value, currency, f"100 {units(per)}", digits)


def units(per: str) -> str:
    """A unit of exposure in the plural: dollars of payroll, but EUR of payroll."""
    unit, space, rest = per.partition(" ")
    return f"{unit}{'s' * (unit.islower() and not unit.endswith('s'))}{space}{rest}"


def p_value(value: Any) -> str:
    """0.042, or <0.001."""
    return "<0.001" if not is_missing(value) and value < 0.001 else fixed(value, 3)


def in_words(items: Iterable[object], conjunction: str = "and", *, limit: int = 8) -> str:
    """The list "a, b and c". A long one ends in "and 12 more"; an empty one is "none"."""
    names = [str(item) for item in items]
    if len(names) > limit + 1:
        names = [*names[:limit], f"{len(names) - limit:,} more"]
    if len(names) < 2:
        return names[0] if names else "none"
    return f"{', '.join(names[:-1])} {conjunction} {names[-1]}"


def shorten(text: object, width: int = 28) -> str:
    """A long name cut in the middle, since levels often differ only at their ends.

    An amount such as 11,500 is kept whole or left out, since a part of it reads as another.
    """
    name = " ".join(str(text).split())
    if len(name) > width:
        name = re.sub(r"(?<=\d) to under (?=-?\d)", " to <", name)
    if len(name) <= width:
        return name
    tail = (width - 1) // 3
    end, start = width - 1 - tail, len(name) - tail
    for amount in re.finditer(r"\d+(?:[,.]\d+)+", name):
        end = amount.start() if 0 < amount.start() < end < amount.end() else end
        start = amount.end() if amount.start() < start < amount.end() else start
    return f"{name[:end]}…{name[start:]}"


def _prefix(currency: str | None) -> str:
    return f"{currency}\u00a0" if currency and currency[-1].isalpha() else currency or ""
