"""Where each area is: its centre from the policies, a table or its outline."""

from __future__ import annotations

import gzip
import json

import numpy as np
import pandas as pd

from workbench.data.derived.lookup import Lookup
from workbench.data.derived.steps import GridSquare
from workbench.data.external import distinct_rows, key_columns
from workbench.data.settings import Data, Spatial
from workbench.errors import InputError, suggest
from workbench.files.labels import MISSING
from workbench.files.levels import match, written
from workbench.files.reader import Files
from workbench.files.values import numbers

GRID_SQUARE = "grid_square"
_SQUARES_ACROSS = 60


def read_outlines(spatial: Spatial, files: Files) -> dict[str, list[np.ndarray]] | None:
    """Each area's outer rings from the study's GeoJSON, or None if it names none."""
    if spatial.boundaries is None:
        return None
    path, key = files.locate(spatial.boundaries), str(spatial.key or spatial.area)
    names, shapes = [], []
    try:
        content = path.read_bytes()
        content = gzip.decompress(content) if content[:2] == b"\x1f\x8b" else content
        for feature in json.loads(content)["features"]:
            properties = {n.casefold(): value for n, value in feature["properties"].items()}
            if key.casefold() not in properties:
                raise InputError(
                    f"{path.name}: an outline has no property '{key}'. Set `spatial.key`. "
                    + suggest(key, feature["properties"])
                )
            geometry = feature["geometry"] or {"type": None}
            if geometry["type"] in ("Polygon", "MultiPolygon"):
                parts = geometry["coordinates"]
                parts = [parts] if geometry["type"] == "Polygon" else parts
                names.append(str(properties[key.casefold()]))
                shapes.append([np.array(rings[0], dtype=float)[:, :2] for rings in parts])
    except InputError:
        raise
    except (OSError, EOFError, ValueError, LookupError, TypeError, AttributeError):
        names = []
    if not names:
        raise InputError(f"{path.name} is not a GeoJSON FeatureCollection of polygons. Give one.")
    codes, labels = written(pd.Series(names, dtype="str"))
    outlines: dict[str, list[np.ndarray]] = {}
    for label, rings in zip(labels.array[codes], shapes, strict=True):
        outlines.setdefault(label, []).extend(rings)
    return outlines


def _centre(rings: list[np.ndarray]) -> np.ndarray:
    """The centre of gravity of some polygons, by the shoelace formula."""
    moment, area = np.zeros(2), 0.0
    for ring in rings:
        here = ring - rings[0][0]
        after = np.roll(here, -1, axis=0)
        cross = here[:, 0] * after[:, 1] - after[:, 0] * here[:, 1]
        moment += np.sign(cross.sum()) * cross @ (here + after) / 3
        area += abs(cross.sum())
    return rings[0][0] + (moment / area if area else 0.0)


def coordinate_names(spatial: Spatial) -> tuple[str, str] | None:
    """The names of the two coordinates, if the study has any."""
    if spatial.longitude and spatial.latitude:
        return spatial.longitude, spatial.latitude
    return ("longitude", "latitude") if spatial.boundaries else None


def centres_lookup(spatial: Spatial, data: Data, files: Files) -> Lookup | None:
    """The areas' centres from the table of centroids, or else from the outlines."""
    names, key = coordinate_names(spatial), str(spatial.key or spatial.area)
    if names and spatial.centroids:
        table = files.read(spatial.centroids, [key, *names], text=True)
    elif names and (outlines := read_outlines(spatial, files)):
        table = pd.DataFrame([_centre(rings) for rings in outlines.values()], columns=list(names))
        table[key] = list(outlines)
    else:
        return None
    keys = key_columns(table, {str(spatial.area): key}, data)
    values = pd.DataFrame({name: numbers(table[name]).to_numpy() for name in names})
    kept = distinct_rows(keys, values, table[key])
    keys, values = (part.iloc[kept].reset_index(drop=True) for part in (keys, values))
    return Lookup(keys=keys, values=values)


def area_centres(area: pd.Series, coordinates: pd.DataFrame, listed: Lookup | None) -> pd.DataFrame:
    """The mean position of each area's policies, and the listed areas that have none."""
    centres = coordinates.groupby(area.array, observed=True).mean().dropna()
    centres.index = centres.index.astype("str")
    if listed is not None:
        others = listed.values.set_axis(listed.keys.iloc[:, 0].astype("str").array)
        places = match(area.cat.categories.to_series(), others.index)
        names = others.index.to_numpy(copy=True)
        names[places[places >= 0]] = area.cat.categories[places >= 0]  # as the policies spell it
        others = others.set_axis(pd.Index(names, dtype="str")).dropna()
        centres = pd.concat([others, centres[~centres.index.isin(others.index)]])
    return centres.drop(index=MISSING, errors="ignore").rename_axis(area.name)


def grid_over(longitude: pd.Series, latitude: pd.Series) -> tuple[GridSquare, pd.DataFrame]:
    """A grid with a round side over the bulk of the risks, and the centres of its squares."""
    points = np.column_stack([longitude, latitude])
    points = points[~np.isnan(points).any(axis=1)]
    if not len(points):
        raise InputError(
            f"No row has both '{longitude.name}' and '{latitude.name}'. Drop `spatial`."
        )
    low, high = np.quantile(points, [0.001, 0.999], axis=0)
    rough = ((high - low).max() or 1.0) / _SQUARES_ACROSS
    sides = np.array([1, 2, 5, 10]) * 10.0 ** np.floor(np.log10(rough))
    side = float(f"{sides[np.argmin(np.abs(np.log(sides / rough)))]:.0e}")
    step = GridSquare(GRID_SQUARE, str(longitude.name), str(latitude.name), side)
    across, up = (np.arange(a // side, b // side + 1) for a, b in zip(low, high, strict=True))
    occupied = pd.unique(np.floor(points / side) @ np.array([1, 1j]))
    squares = np.union1d((across[:, None] + 1j * up).ravel(), occupied)
    return step, step.centres(squares.real, squares.imag)
