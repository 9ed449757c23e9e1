"""The study-file keys that govern factor selection."""

from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from workbench._section import Section


class SelectionSettings(Section):
    """Which factors rate a risk, which of their levels share a relativity, and interactions."""

    search: Literal["auto", "forward", "backward", "none"] = Field(
        "auto",
        description="`auto` tries every subset, or searches both forward and backward where "
        "there are too many; `none` keeps every factor.",
    )
    criterion: Literal["aic", "bic"] = Field(
        "aic", description="The criterion that chooses factors and merges levels."
    )
    dispersion: Literal["scores", "pearson"] = Field(
        "scores",
        description="The dispersion behind selection, smoothing, tests and intervals: that of the "
        "scores summed within a client, or Pearson's, which a claim on a short exposure inflates.",
    )
    quasi_poisson: bool = Field(
        False,
        description="Judge a Poisson frequency by its measured dispersion, as amounts are, even "
        "where that is below 1 or is Pearson's.",
    )
    include: tuple[str, ...] = Field(
        (), description="Factors, continuous columns or the area that are always in the model."
    )
    exclude: tuple[str, ...] = Field(
        (), description="Factors, continuous columns or the area that are never in the model."
    )
    max_exhaustive: int = Field(
        10, ge=0, le=14, description="The most factors of which every subset is tried."
    )
    max_external: int = Field(
        8, ge=0, description="The most external variables that pass the screen by marginal AIC."
    )
    cluster: bool = Field(
        True, description="Where clients recur, allow for their lasting effect in every test."
    )
    min_claims: int = Field(
        10, ge=1, description="A level with fewer claims, observed and expected, is merged."
    )
    merge: dict[str, dict[str, tuple[str, ...]]] = Field(
        default_factory=dict,
        description="Your own groups of levels, as `{factor: {group: [level, level]}}`.",
    )
    ordered: dict[str, tuple[str, ...]] = Field(
        default_factory=dict,
        description="Factors whose levels merge only with their neighbours, as "
        "`{size: [small, medium, large]}`, or a list of factors whose levels show their "
        "order, as `<5`, `5-9` and `10+` do.",
    )
    fuse: Literal["auto", "all", "none"] = Field(
        "auto",
        description="Where the fused lasso merges levels; `auto` is ordered factors, the bands "
        "and zones that the study did not fix, and other factors with over six levels.",
    )
    interactions: tuple[tuple[str, str], ...] = Field(
        (), description="Pairs of factors that interact in the model, as `[[age, sex]]`."
    )
    add_interactions: int = Field(
        0, ge=0, description="The most interactions that the screen may add to the model."
    )

    @field_validator("include", "exclude", mode="before")
    @classmethod
    def _one_name_is_a_list(cls, value: Any) -> Any:
        return [value] if isinstance(value, str) else value

    @field_validator("ordered", mode="before")
    @classmethod
    def _names_alone_sort_naturally(cls, value: Any) -> Any:
        value = [value] if isinstance(value, str) else value
        if isinstance(value, list | tuple) and all(isinstance(name, str) for name in value):
            return dict.fromkeys(value, ())
        return value

    @model_validator(mode="after")
    def _no_contradiction(self) -> Self:
        for first, second in self.interactions:
            if first == second:
                raise ValueError(f"'{first}' cannot interact with itself; name two factors")
        wanted = {*self.include, *(name for pair in self.interactions for name in pair)}
        for name in self.exclude:
            if name in wanted:
                raise ValueError(
                    f"'{name}' is in `exclude` and also in `include` or `interactions`; "
                    "remove it from one of them"
                )
        listed = {f"merge.{name}": sum(groups.values(), ()) for name, groups in self.merge.items()}
        listed |= {f"ordered.{name}": levels for name, levels in self.ordered.items()}
        for key, levels in listed.items():
            for level in levels:
                if levels.count(level) > 1:
                    raise ValueError(f"`{key}` names the level '{level}' twice; keep one")
        return self
