"""The band and zone editor: other cuts over the smooth or the map, and the fit that they give."""

from __future__ import annotations

import math
import re
from typing import TYPE_CHECKING, Any

import ipywidgets as ui
import pandas as pd

from workbench.analysis.binning import BandTrials, BinnedFit, review_bands, review_zones
from workbench.analysis.exploration import outlines_of
from workbench.errors import InputError
from workbench.files.labels import MISSING
from workbench.study.drafts.edits import Changes
from workbench.views.blocks import Block, Blocks, Figure, KeyFigures, Table, Text
from workbench.views.presentation import formats
from workbench.views.presentation.binned import band_figure, zone_figure
from workbench.views.widgets.panel import SavingPanel, control, offer, row, show_if
from workbench.views.widgets.zone_map import ZoneMap

if TYPE_CHECKING:
    from workbench.study.study import Study

_BAND_METHODS = [
    ("The smooth", "smooth"),
    ("Equal exposure", "quantile"),
    ("Equal claims", "experience"),
]
_MAP_METHODS = [("Natural breaks", "natural_breaks"), ("Equal exposure", "equal_exposure")]
_SHAPES = [("Any", None), ("Rising", "increasing"), ("Falling", "decreasing")]
_BAND_KEYS = ("method", "count", "cuts", "monotone", "min_share")
_MOST_OFFERED = 20


class BandEditor(SavingPanel):
    """Edits to several columns add up, and are saved together."""

    title = "Band and zone editor"
    hint = "Change the count or type the cuts, and the model is refitted."
    kept = ("column",)

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        self._trials = BandTrials(study)
        self.binning = binning = self._trials.binning
        self._area = binning.zones and binning.zones.column
        self._outlines = outlines_of(study) if self._area else None
        self._edits: dict[str, dict[str, Any]] = {}
        columns = [(study.label(name), name) for name in binning.bands]
        columns += [(f"{study.label(self._area)} (zones)", self._area)] if self._area else []
        for label, name in columns:
            self.names |= {name: label, f"bands.columns.{name}.cuts": "Cut at"}
        self.names |= {"zones.method": "Cut by", "zones.count": "Count"}
        self.column = control(ui.Dropdown, "Column", options=columns)
        self.method = control(ui.Dropdown, "Cut by")
        self.shape = control(ui.Dropdown, "Shape")
        most = max(_MOST_OFFERED, *(len(self._labels(name)) for _, name in columns))
        self.count = control(ui.IntSlider, "Count", "330px", min=1, max=most)
        self.cuts = control(ui.Text, "Cut at", "470px", placeholder="such as 25; 40; 65")
        self.automatic = self.button("Let the criterion choose", lambda: self.update(self._free))
        self.undo = self.button("Undo this column", lambda: self.update(self._undo))
        self.watch(self.column, first=self._load)
        self.watch(self.count, first=lambda: self._edit(count=self.count.value))
        self.watch(self.method, first=lambda: self._edit(method=self.method.value))
        self.watch(self.shape, first=lambda: self._edit(monotone=self.shape.value))
        self.watch(self.cuts, first=self._type_cuts)
        self.update(self._load)
        self.assemble(
            row(self.column, self.method, self.shape),
            row(self.count, self.cuts),
            row(self.automatic, self.undo, self.save),
        )

    def _labels(self, column: str) -> list[str]:
        zones = self.binning.zones
        if zones and column == self._area:
            return [label for label in zones.labels if label != MISSING]
        return list(self.binning.bands[column].labels)

    def _given(self, column: str) -> dict[str, Any]:
        """The study's own keys for a column."""
        settings = self.study.settings
        if column == self._area:
            return {"method": settings.zones.method, "count": settings.zones.count}
        return {key: getattr(settings.bands.columns.get(column), key, None) for key in _BAND_KEYS}

    def _choice(self) -> dict[str, Any]:
        return self._edits.get(self.column.value) or self._given(self.column.value)

    def _edit(self, **keys: Any) -> None:
        choice = self._choice()
        if choice.get("cuts") is not None:  # cuts stand alone, so another choice replaces them
            choice = choice | {"cuts": None, "count": len(choice["cuts"]) + 1}
        self._edits[self.column.value] = choice | keys

    def _free(self) -> None:
        self._edit(count=None)

    def _undo(self) -> None:
        if self.column.value in self._edits:
            self._edits[self.column.value] = self._given(self.column.value)

    def _type_cuts(self) -> None:
        cuts = _numbers(self.cuts.value)
        self._edits[self.column.value] = dict.fromkeys(_BAND_KEYS) | {"cuts": cuts}

    def _load(self) -> None:
        """Set the controls to what the chosen column now has."""
        column, choice, zones = self.column.value, self._choice(), self.binning.zones
        show_if(column != self._area, self.cuts, self.shape)
        if zones and column == self._area:
            methods = [*(_MAP_METHODS if self.binning.spatial else []), ("Code prefix", "prefix")]
            offer(self.method, methods, zones.method)
        else:
            offer(self.method, _BAND_METHODS, choice["method"] or self.study.settings.bands.method)
            offer(self.shape, _SHAPES, choice["monotone"])
            self.cuts.value = "; ".join(f"{cut:.15g}" for cut in self.binning.bands[column].cuts)
        self.count.max = max(self.count.max, len(self._labels(column)))
        self.count.value = choice["count"] or len(self._labels(column))

    def changes(self) -> Changes:
        return {
            (("zones", key) if column == self._area else ("bands", "columns", column, key)): value
            for column, choice in self._edits.items()
            for key, value in choice.items()
        }

    def draw(self) -> Block:
        trials, column = self._trials, self.column.value
        self.binning = binning = trials.cut(self.changes())
        self._load()
        self.fit, before = trials.fit(binning), trials.fit(trials.binning)
        noun, made = "zone" if column == self._area else "band", len(self._labels(column))
        figures = {
            f"{noun.capitalize()}s": str(made),
            "Change in AIC": formats.fixed(self.fit.aic - before.aic, 1, sign=True),
            "Change in deviance": formats.change(self.fit.deviance / before.deviance - 1, 3),
        }
        remarks = []
        if made < self.count.value:
            remarks.append(f"The values and the constraints allow {formats.count(made, noun)}.")
        if not self.fit.converged:
            remarks.append("The refit did not converge, so its figures are not to be relied on.")
        return Blocks(
            KeyFigures(figures),
            Text(" ".join(remarks)) if remarks else None,
            self._figure(column),
            self._table(before),
        )

    def _figure(self, column: str) -> Block:
        cutter, zones, name = self._trials.cutter, self.binning.zones, self.study.label(column)
        if zones and column == self._area:
            places, criterion = self.binning.roles.areas, self.study.settings.zones.criterion
            found, outlines = review_zones(cutter, zones), self._outlines
            drawing = zone_figure(found, places, outlines, criterion)
            return Blocks(
                ZoneMap(found, places, outlines) if places is not None or outlines else None,
                Figure(drawing, "The effect of place, and the zones cut from it."),
            )
        review = review_bands(cutter, self.binning.bands[column])
        if len(review.curve) < 2:
            return Text(f"{name} does not vary in the training rows, so it has no smooth.")
        caption = "Each cut is the lowest value of a band. The other variables are held at the GAM."
        return Figure(band_figure([review], self.study.label), caption)

    def _table(self, before: BinnedFit) -> Table:
        fits = {"As edited": self.fit, "As in the study": before}
        if self.binning.gam is not None:
            fits["Smooth, with no cuts"] = BinnedFit.of(self.binning.gam)
        frame = pd.DataFrame(
            [(fit.parameters, fit.aic, fit.deviance) for fit in fits.values()],
            list(fits),
            ["Parameters", "AIC", "Deviance"],
        )
        return Table(
            frame,
            "On the training rows; lower is better. The AIC does not count the search for cuts.",
            {"Parameters": ".1f", "AIC": ",.1f", "Deviance": lambda x: formats.significant(x, 7)},
            bold=["As edited"],
        )


def _numbers(text: str) -> list[float]:
    """A comma separates only before a space, since 1,500 and 2,5 may each be one number."""
    cuts = set()
    for word in filter(None, re.split(r",\s+|[;\s]+", text.strip().removesuffix(","))):
        try:
            cut = float(word.replace("−", "-"))
        except ValueError:
            cut = math.nan
        if not math.isfinite(cut):
            raise InputError(
                f"'{word}' is not a number. Write the cuts as 2.5; 10; 1500, with a decimal point "
                "and no mark for thousands."
            )
        cuts.add(int(cut) if cut.is_integer() else cut)
    return sorted(cuts)
