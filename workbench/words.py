"""Small phrases for messages and notes. The report's numbers are in `views.presentation`."""

from collections.abc import Iterable
from dataclasses import fields
from typing import Any


def capitalized(text: str) -> str:
    """With a capital first letter. Unlike `str.capitalize`, it leaves "GLM" as it is."""
    return text[:1].upper() + text[1:]


def counted(count: int, noun: str) -> str:
    """A count with its noun: 1 row, 1,200 rows."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def first_few(texts: Iterable[str], most: int = 5, separator: str = ", ") -> str:
    """The first `most` texts, and how many more there are."""
    texts = list(texts)
    more = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return separator.join(texts[:most]) + more


def listed(items: Iterable[object], most: int = 8) -> str:
    """Quoted items, cut short if there are many."""
    return first_few((f"'{item}'" for item in items), most)


def install_extra(extra: str) -> str:
    """By its path: the name that the package has may be another's on a package index."""
    return f'In the folder that Workbench was installed from, run: pip install ".[{extra}]"'


def brief(record: Any) -> str:
    """The `__repr__` of a large dataclass: its name, and the names of what it holds."""
    names = ", ".join(each.name for each in fields(record) if not each.name.startswith("_"))
    return f"<{type(record).__name__} with {names}>"


def roughly(seconds: float) -> str:
    """A length of time, no more exactly than an estimate deserves."""
    if seconds < 45:
        return "under a minute"
    amount, unit = (seconds / 60, "minute") if seconds < 5400 else (seconds / 3600, "hour")
    return f"about {counted(round(amount) if amount < 12 else 5 * round(amount / 5), unit)}"
