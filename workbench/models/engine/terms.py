"""The fixed part of a model: which level has which coefficient, and why some have none."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from workbench.errors import InputError
from workbench.models.engine.cells import Cells
from workbench.models.engine.design import Design, DesignBlock
from workbench.models.engine.inputs import encode, names, numbers
from workbench.words import listed

_INTERCEPT = "intercept"
_MAX_LEVELS = 2_000  # of one factor
MAX_COEFFICIENTS = 4_000
_MAX_PAIRS = 100_000  # of one interaction
_SURPRISE = 3.0  # expected claims beyond which seeing none (a 5% chance) shows a low rate


@dataclass(frozen=True, kw_only=True)
class Term:
    """A factor, a numeric column, or the product of two of them.

    Its arrays run over the levels, or the pairs of levels, of its factors.
    """

    columns: tuple[str, ...]
    factors: tuple[str, ...]
    column_of: np.ndarray  # the term's coefficient that the level takes, or -1 for none
    exposure: np.ndarray
    names: tuple[str, ...]  # of its coefficients
    scale: float = 1.0  # the numeric part is fitted as (x - centre) / scale
    centre: float = 0.0

    @property
    def name(self) -> str:
        return ":".join(map(str, self.columns))

    @property
    def numeric(self) -> list[str]:
        return [column for column in self.columns if column not in self.factors]

    def keeping(self, kept: np.ndarray) -> "Term":
        position = np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1)
        kept_names = tuple(name for name, keep in zip(self.names, kept, strict=True) if keep)
        return replace(self, column_of=position[self.column_of], names=kept_names)


@dataclass
class Terms:
    """The intercept, then each term's coefficients in turn."""

    labels: dict[str, pd.Index]
    base: dict[str, int] = field(default_factory=dict)
    terms: list[Term] = field(default_factory=list)
    merged: dict[str, dict[str, str]] = field(default_factory=dict)  # claim-free level -> its host
    aliased: dict[str, list[str]] = field(default_factory=dict)  # term -> dropped coefficients
    notes: list[str] = field(default_factory=list)

    @property
    def names(self) -> list[str]:
        return [_INTERCEPT, *(name for term in self.terms for name in term.names)]

    def spans(self) -> list[tuple[Term, slice]]:
        ends = np.cumsum([1, *(len(term.names) for term in self.terms)])
        return [(term, slice(ends[i], ends[i + 1])) for i, term in enumerate(self.terms)]

    def keys(self, term: Term) -> pd.DataFrame:
        """The levels that the term's arrays run over."""
        if not term.factors:
            return pd.DataFrame(index=[0])
        if len(term.factors) == 1:
            return pd.DataFrame({term.factors[0]: self.labels[term.factors[0]]})
        grid = pd.MultiIndex.from_product([self.labels[name] for name in term.factors])
        return grid.to_frame(index=False, name=list(term.factors))

    def joint(self, factors: Sequence[str], codes: Mapping[str, np.ndarray]) -> np.ndarray:
        joint = codes[factors[0]]
        for name in factors[1:]:
            joint = joint * len(self.labels[name]) + codes[name]
        return joint

    def read(self, X: pd.DataFrame) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
        """The codes (-1 for a new level) and the numbers of the columns in use."""
        factors = names([name for term in self.terms for name in term.factors])
        numeric = names([name for term in self.terms for name in term.numeric])
        codes = {name: encode(X, name).among(self.labels[name]) for name in factors}
        return codes, {name: numbers(X, name) for name in numeric}

    def blocks(
        self, codes: Mapping[str, np.ndarray], values: Mapping[str, np.ndarray], n_cells: int
    ) -> list[DesignBlock]:
        """The design's blocks, whose numeric columns are standardized."""
        blocks = [DesignBlock.intercept(n_cells)]
        for term in self.terms:
            if not term.numeric:
                blocks.append(
                    DesignBlock.indicators(self.joint(term.factors, codes), term.column_of)
                )
                continue
            basis = ((_product(term, values) - term.centre) / term.scale)[:, None]
            column = term.column_of[self.joint(term.factors, codes) if term.factors else [0]]
            blocks.append(
                DesignBlock(None, basis * (column[:, None] == np.arange(len(term.names))))
            )
        return blocks

    def design(self, cells: Cells) -> Design:
        codes = {name: coded.codes for name, coded in cells.levels.items()}
        return Design(self.blocks(codes, cells.values, len(cells)), len(cells))

    def unstandardize(self, fitted: np.ndarray) -> np.ndarray:
        """Coefficients of the design's columns (along the first axis) as those of the user's."""
        result = np.array(fitted, dtype=float)
        for term, span in self.spans():
            if term.numeric:
                result[span] /= term.scale
                result[0] -= term.centre * result[span].sum(axis=0)
        return result

    def predictor(
        self,
        coefficients: np.ndarray,
        codes: Mapping[str, np.ndarray],
        values: Mapping[str, np.ndarray],
        n_rows: int,
    ) -> np.ndarray:
        eta = np.full(n_rows, coefficients[0])
        for term, span in self.spans():
            effects = np.append(coefficients[span], 0.0)[term.column_of]
            effect = effects.take(self.joint(term.factors, codes)) if term.factors else effects[0]
            eta += effect * _product(term, values) if term.numeric else effect
        return eta


def _product(term: Term, values: Mapping[str, np.ndarray]) -> np.ndarray:
    first, *second = (values[name] for name in term.numeric)
    return first * second[0] if second else first


def specification(
    factors: Any, numeric: Any, interactions: Any
) -> tuple[list[str], list[str], list[tuple[str, ...]]]:
    """A model's arguments as lists. A column that only an interaction names is a factor."""
    factors, numeric = names(factors), names(numeric)
    if both := [name for name in factors if name in numeric]:
        raise InputError(f"{listed(both)} is both a factor and numeric. Name it once.")
    pairs: dict[frozenset[str], tuple[str, ...]] = {}
    for item in [interactions] if isinstance(interactions, str) else interactions or ():
        pair = tuple(item.split(":") if isinstance(item, str) else names(item))
        if len(pair) != 2 or pair[0] == pair[1]:
            raise InputError(
                f"The interaction {item!r} is not a pair of columns. "
                "Write interactions=[('age_band', 'fuel')]."
            )
        pairs.setdefault(frozenset(pair), pair)
        factors += [name for name in pair if name not in factors + numeric]
    return factors, numeric, list(pairs.values())


def learn_terms(
    cells: Cells,
    factors: Sequence[str],
    numeric: Sequence[str] = (),
    interactions: Sequence[tuple[str, ...]] = (),
    needs_claims: bool = True,
) -> Terms:
    """Give a coefficient to whatever the data can estimate, and note the rest.

    Under a log link (`needs_claims`) only the cells with a claim pin a coefficient down:
    one that they leave free would run to minus infinity.
    """
    layout = Terms({name: cells.levels[name].labels for name in factors})
    for name, labels in layout.labels.items():
        if len(labels) > _MAX_LEVELS:
            raise InputError(
                f"The factor '{name}' has {len(labels):,} levels, more than the {_MAX_LEVELS:,} "
                "allowed. Leave an id out or make it a hierarchy level, and band a number."
            )
    informative = (cells.n_claimed > 0) if needs_claims else np.ones(len(cells), dtype=bool)
    main = {name: _factor(layout, cells, name, needs_claims) for name in factors}
    layout.terms = list(main.values())
    for columns in [*((name,) for name in numeric), *interactions]:
        layout.terms.append(_product_term(layout, cells, columns, main, informative))
    if len(layout.names) > MAX_COEFFICIENTS:
        largest = max(layout.terms, key=lambda term: len(term.names))
        raise InputError(
            f"The model has {len(layout.names):,} coefficients, more than the "
            f"{MAX_COEFFICIENTS:,} allowed. Group the levels of '{largest.name}', which has "
            f"{len(largest.names):,}, or use GLMC or GLMM for it."
        )
    _drop_aliased(layout, cells, np.flatnonzero(informative), needs_claims)
    return layout


def _factor(layout: Terms, cells: Cells, name: str, needs_claims: bool) -> Term:
    """The most exposed level with a claim is the base; claim-free levels join another."""
    labels, codes = layout.labels[name], cells.levels[name].codes
    exposure, claimed = np.bincount(codes, cells.weight), cells.claimed
    claims = np.bincount(codes.take(claimed), cells.n_claimed.take(claimed), len(exposure))
    estimable = claims > 0 if needs_claims else np.ones(len(labels), dtype=bool)
    share = exposure / exposure.sum()
    base = layout.base[name] = int(np.argmax(np.round(share, 12) + estimable))
    own = estimable & (np.arange(len(labels)) != base)
    column_of = np.where(own, np.cumsum(own) - 1, -1)
    if not estimable.all():
        rates = np.where(estimable, np.bincount(codes, cells.total) / exposure, np.inf)
        host = np.where(share * claims.sum() > _SURPRISE, np.argmin(rates), base)
        column_of = np.where(estimable, column_of, column_of[host])
        layout.merged[name] = dict(zip(labels[~estimable], labels[host[~estimable]], strict=True))
        for level in np.unique(host[~estimable]):
            why = "the base" if level == base else "which has the lowest observed rate"
            guests = listed(labels[~estimable & (host == level)])
            layout.notes.append(
                f"The factor '{name}' has no claims at {guests}: merged with "
                f"'{labels[level]}', {why}."
            )
    return Term(
        columns=(name,),
        factors=(name,),
        column_of=column_of,
        exposure=exposure,
        names=tuple(f"{name}[{x}]" for x in labels[own]),
    )


def _product_term(
    layout: Terms,
    cells: Cells,
    columns: tuple[str, ...],
    main: Mapping[str, Term],
    informative: np.ndarray,
) -> Term:
    factors = tuple(name for name in columns if name in main)
    sizes = [len(layout.labels[name]) for name in factors]
    n_levels, title = int(np.prod(sizes)), ":".join(map(str, columns))
    if n_levels > (_MAX_PAIRS if len(factors) == 2 else 100):
        raise InputError(f"The interaction '{title}' has {n_levels:,} levels. Group them first.")
    joint = np.zeros(len(cells), dtype=np.intp)
    active = np.ones(1, dtype=bool)
    if factors:
        joint = layout.joint(factors, {name: cells.levels[name].codes for name in factors})
        for name in factors:
            active = np.outer(active, main[name].column_of >= 0).ravel()
    exposure = np.bincount(joint, cells.weight, n_levels)
    estimable = active & (np.bincount(joint[informative], minlength=n_levels) > 0)

    def level_names(chosen: np.ndarray) -> tuple[str, ...]:
        if not factors:
            return (title,)
        positions = np.unravel_index(np.flatnonzero(chosen), sizes)
        parts = [layout.labels[name][at] for name, at in zip(factors, positions, strict=True)]
        return tuple(f"{title}[{':'.join(key)}]" for key in zip(*parts, strict=True))

    if (claim_free := active & ~estimable & (exposure > 0)).any():
        layout.notes.append(
            f"There are no claims at {listed(level_names(claim_free))}: "
            "priced by the main effects alone."
        )
    column_of = np.where(estimable, np.cumsum(estimable) - 1, -1)
    term = Term(
        columns=columns,
        factors=factors,
        column_of=column_of,
        exposure=exposure,
        names=level_names(estimable),
    )
    if not term.numeric:
        return term
    values = _product(term, cells.values)
    centre = 0.0 if factors else float(np.clip(values.mean(), values.min(), values.max()))
    return replace(term, centre=centre, scale=float(np.abs(values - centre).max()) or 1.0)


def independent_columns(gram: np.ndarray) -> np.ndarray:
    """Which columns are not combinations of those before them."""
    threshold = 1e-10 * np.diag(gram)
    try:
        if np.all(np.diag(linalg.cholesky(gram, check_finite=False)) ** 2 > threshold):
            return np.ones(len(gram), dtype=bool)
    except linalg.LinAlgError:
        pass
    lower, kept = np.zeros_like(gram), np.zeros(len(gram), dtype=bool)
    for j in range(len(gram)):
        rest = gram[j:, j] - lower[j:, :j] @ lower[j, :j]
        if rest[0] > threshold[j]:
            lower[j:, j], kept[j] = rest / np.sqrt(rest[0]), True
    return kept


def _drop_aliased(layout: Terms, cells: Cells, chosen: np.ndarray, needs_claims: bool) -> None:
    """Factors with more levels come first, then numeric columns, then interactions.

    A coefficient that those before it determine is dropped, so a region gives way to its
    postcodes. Within a term the least exposed level gives way.
    """
    codes = {name: cells.levels[name].codes[chosen] for name in layout.labels}
    values = {name: column[chosen] for name, column in cells.values.items()}
    gram = Design(layout.blocks(codes, values, len(chosen)), len(chosen)).gram(np.ones(len(chosen)))
    ranked = sorted(layout.spans(), key=lambda x: (len(x[0].columns), -len(x[0].column_of)))
    order = [0]
    for term, span in ranked:
        exposure = np.bincount(term.column_of + 1, term.exposure)[1:] / term.exposure.sum()
        order.extend(span.start + np.argsort(-np.round(exposure, 12), kind="stable"))
    kept = np.empty(len(order), dtype=bool)
    kept[order] = independent_columns(gram[np.ix_(order, order)])
    terms = []
    for term, span in layout.spans():
        if kept[span].all():
            terms.append(term)
            continue
        dropped = layout.aliased[term.name] = list(np.array(term.names)[~kept[span]].tolist())
        # The terms that it is a combination of: regress its first dropped column on the rest.
        weights = np.zeros(len(kept))
        column = gram[kept, span.start + int(np.argmin(kept[span]))]
        weights[kept] = np.linalg.solve(gram[np.ix_(kept, kept)], column)
        others = [
            t.name for t, s in layout.spans() if t is not term and any(abs(weights[s]) > 1e-6)
        ]
        what = listed(dropped) if kept[span].any() else f"'{term.name}'"
        layout.notes.append(
            f"Dropped {what}: aliased with {listed(others) or 'the intercept'}"
            f"{' on the rows with a claim' if needs_claims else ''}. Of aliased terms, the one "
            "with more levels is kept, else the one named first."
        )
        if kept[span].any():
            terms.append(term.keeping(kept[span]))
    layout.terms = terms
