"""Writing a table that someone will open in a spreadsheet."""

from __future__ import annotations

import os
import uuid
from pathlib import Path

import pandas as pd

from workbench.errors import InputError

_FORMULA = r"\s*[-+=@]"
_HARMLESS = r"\s*[-+]?[\d\s.,]*(?:[eE][-+]?\d+)?\s?[%€$£]?"  # a number, or a dash for a blank
_SHEET_ROWS = 1_048_575


def write_table(frame: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write CSV; or by the file's name, TSV, Parquet or Excel. A failure leaves no half file.

    A spreadsheet would run the CSV cell `=1+1`, so such text gets an apostrophe before it.
    """
    path = Path(path)
    kind = path.suffix.lower()
    if kind == ".xlsx" and len(frame) > _SHEET_ROWS:
        raise InputError(f"{path}: {len(frame):,} rows do not fit a sheet. Write .csv or .parquet.")
    partial = path.with_name(f".{uuid.uuid4().hex}{kind}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if kind == ".parquet":
            frame.to_parquet(partial, index=False)
        elif kind == ".xlsx":
            _write_sheet(frame, partial)
        else:
            _write_text(frame, partial, "\t" if kind == ".tsv" else ",")
        partial.replace(path)
    except OSError as error:
        raise InputError(
            f"{path} cannot be written ({error.strerror}). Close it if it is open, or name "
            "another file."
        ) from None
    finally:
        if partial.exists():
            partial.unlink()


def _write_text(frame: pd.DataFrame, path: Path, mark: str) -> None:
    header = _inert(pd.Series(frame.columns, dtype="str"))
    safe, accented = frame.set_axis(range(frame.shape[1]), axis=1), not header.str.isascii().all()
    for place in safe.columns:
        if safe[place].dtype.kind not in "biufmM":
            safe[place] = _inert(safe[place].astype("str"))
            accented |= not safe[place].dropna().str.isascii().all()
    # Excel reads UTF-8 only after a byte-order mark, which plain ASCII is better without.
    encoding = "utf-8-sig" if accented else "utf-8"
    safe.set_axis(header, axis=1).to_csv(path, sep=mark, index=False, encoding=encoding)


def _inert(text: pd.Series) -> pd.Series:
    live = text.str.match(_FORMULA) & ~text.str.fullmatch(_HARMLESS)
    return text.mask(live, "'" + text) if live.any() else text


def _write_sheet(frame: pd.DataFrame, path: Path) -> None:
    with pd.ExcelWriter(path, engine="xlsxwriter") as writer:
        sheet = writer.book.add_worksheet("Sheet1")
        sheet.add_write_handler(
            str,
            lambda own, row, at, text, *look: own.write_string(row, at, text, *look) if text else 0,
        )
        frame.to_excel(writer, sheet_name="Sheet1", index=False)
