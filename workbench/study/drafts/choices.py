"""What a draft says of a portfolio's columns, and what it doubts."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(kw_only=True)
class Guess:
    """`roles` holds the values of `columns` and `spatial`. The reasons are for a person to read."""

    roles: dict[str, Any] = field(default_factory=dict)
    data: dict[str, str] = field(default_factory=dict)  # further keys of `data`
    formulas: dict[str, str] = field(default_factory=dict)
    factors: list[str] = field(default_factory=list)
    continuous: list[str] = field(default_factory=list)
    hierarchy: list[str] = field(default_factory=list)
    crossed: str | None = None
    used: set[str] = field(default_factory=set)  # the policy columns that a role reads
    outcomes: list[str] = field(default_factory=list)
    unsure: dict[str, str] = field(default_factory=dict)  # by role, or by key of `data`
    doubted: dict[str, str] = field(default_factory=dict)  # by column that is rated on
    left_out: dict[str, str] = field(default_factory=dict)
    unreadable: list[str] = field(default_factory=list)  # what will stop a study that needs it

    def give(self, role: str, value: Any, doubt: str = "") -> None:
        """Give a role to a policy column, or to a list or a mapping of them."""
        self.roles[role] = value
        self.used.update(columns_in(value))
        if doubt:
            self.unsure[role] = doubt

    def derive(self, role: str, name: str, form: str, columns: list[str], doubt: str) -> None:
        """Give a role to a new column, whose formula is `form` filled with these `columns`."""
        quoted = [
            each if each.isidentifier() and each.isascii() else f"`{each}`" for each in columns
        ]
        self.formulas[name] = form.format(*quoted)
        self.used.update(columns)
        self.give(role, name, doubt)


def columns_in(value: Any) -> list[str]:
    """The columns that a role's value names."""
    if isinstance(value, dict):
        return list(value.values())
    return [value] if isinstance(value, str) else list(value or ())
