"""A tariff as a data frame, and as a notebook shows it."""

from __future__ import annotations

from html import escape

import pandas as pd

from workbench.tariff.lines import loading_label
from workbench.tariff.plan import RatingPlan
from workbench.tariff.tables import FIGURES, HierarchyTable, level_names

_SHOWN = 30  # rows of each table


def relativities(tariff: RatingPlan) -> pd.DataFrame:
    frames = []
    for component in tariff.components:
        for table in component.tables:
            names = [" × ".join(table.columns)] * len(table.keys)
            if isinstance(table, HierarchyTable):
                names = [table.columns[max(depth - 1, 0)] for depth in table.depth]
            peril = component.label or None
            frames.append(table.figures.assign(peril=peril, factor=names, level=level_names(table)))
    columns = ["peril", "factor", "level", *FIGURES, "new_child"]
    if not frames:
        return pd.DataFrame(columns=columns[1:-1])
    frame = pd.concat(frames, ignore_index=True).reindex(columns=columns)
    return frame.drop(columns=[name for name in ("peril", "new_child") if frame[name].isna().all()])


def tariff_html(tariff: RatingPlan) -> str:
    money = tariff.currency if tariff.prices == "amounts" else "claims"
    facts = [
        (
            component.titled("Base rate"),
            f"{component.base_rate:.4g} {money} per {tariff.exposure_unit}",
        )
        for component in tariff.components
    ]
    if offset := tariff.columns.offset:
        facts.append((tariff.label(offset), "× each risk's given relativity"))
    facts += [(loading_label(k), f"× {v:.4f}") for k, v in tariff.loadings.items()]
    experience = tariff.experience
    rated = f"{len(experience.clients):,} clients"
    facts += [
        ("Trend", tariff.trend.described),
        ("Experience rating", rated if experience.applies else f"none: {experience.reason}"),
    ]
    terms = tariff.commercial.model_dump(exclude_defaults=True)
    facts += [(name.replace("_", " ").capitalize(), f"{v:g}") for name, v in terms.items()]
    for at, parts in enumerate(zip(tariff.judgements, tariff.reasons, strict=True), 1):
        facts.append((f"Judgement {at}", ": ".join(filter(None, parts))))
    lines = "".join(
        f'<tr><th>{escape(name)}</th><td style="text-align:left">{escape(value)}</td></tr>'
        for name, value in facts
    )
    html = f"<p><strong>Tariff {escape(tariff.name)}.</strong> {escape(tariff.subtitle)}</p>"
    html += f"<table>{lines}</table>"
    for component in tariff.components:
        for table in component.tables:
            title = component.titled(tariff.title(table))
            shown = table.figures.set_axis(level_names(table)).head(_SHOWN)
            cells = shown.to_html(na_rep="", float_format="{:,.3f}".format, border=0)
            size = f"{len(table.keys):,} rows" + (
                f", first {_SHOWN}" if len(table.keys) > _SHOWN else ""
            )
            html += f"<details><summary>{escape(title)} ({size})</summary>{cells}</details>"
    return f'<div class="tex2jax_ignore mathjax_ignore">{html}</div>'
