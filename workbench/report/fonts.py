"""The PDF's fonts: those that the libraries bring, and the study's own.

The machine's fonts are not searched, so that a report looks the same everywhere.
"""

import shutil
import unicodedata
import warnings
from collections.abc import Iterable
from importlib.util import find_spec
from pathlib import Path

import typst

from workbench.errors import InputError, WorkbenchWarning

_SUFFIXES = (".ttf", ".otf", ".ttc", ".otc")
_BUNDLED = ("DejaVuSans.ttf", "DejaVuSans-Bold.ttf", "DejaVuSans-Oblique.ttf")
_PROBED = 300


def font_files(entries: Iterable[str]) -> list[Path]:
    """The files for each entry: a font file, or a folder of them."""
    files: list[Path] = []
    for entry in entries:
        path = Path(entry)
        if path.is_dir():
            found = sorted(file for file in path.rglob("*") if file.suffix.lower() in _SUFFIXES)
        else:
            found = [path] if path.is_file() else []
        if not found or not all(map(_is_font, found)):
            raise InputError(f"report.fonts: '{entry}' is not a font. Give a .ttf or .otf file.")
        files += found
    return files


def load_fonts(entries: Iterable[str], folder: Path) -> tuple[typst.Fonts, list[str]]:
    """All fonts, gathered in `folder`, and the families that the study added."""
    own = folder / "own"
    own.mkdir(parents=True)
    for number, file in enumerate(font_files(entries)):
        shutil.copyfile(file, own / f"{number:04}.ttf")
    matplotlib = find_spec("matplotlib")
    assert matplotlib is not None and matplotlib.origin is not None
    for name in _BUNDLED:
        bundled = Path(matplotlib.origin).parent / "mpl-data" / "fonts" / "ttf" / name
        shutil.copyfile(bundled, folder / name)
    added = sorted(typst.Fonts(False, False, [str(own)]).fonts(), key=lambda font: font.path or "")
    families = list(dict.fromkeys(font.family for font in added))
    return typst.Fonts(False, True, [str(folder)]), families


def warn_of_missing_glyphs(text: str, fonts: typst.Fonts) -> None:
    """Typst prints a box in silence, except in an archival PDF: so try the characters in one."""

    def printable(characters: str) -> bool:
        try:
            typst.compile(
                b"#set document(date: datetime(year: 2000, month: 1, day: 1))\n#sys.inputs.text",
                font_paths=fonts,
                sys_inputs={"text": " ".join(characters)},
                pdf_standards="a-2b",
            )
        except typst.TypstError:
            return False
        return True

    rare = "".join(c for c in sorted(set(text)) if c > "ÿ" and unicodedata.category(c)[0] in "LNPS")
    if not rare or printable(rare):
        return
    sample = rare[:: len(rare) // _PROBED + 1]
    missing = [character for character in sample if not printable(character)]
    shown = ", ".join(f"{c} (U+{ord(c):04X})" for c in missing[:5]) or "some characters"
    warnings.warn(
        f"The PDF's fonts lack {shown}{' and more' if len(missing) > 5 else ''}, which print as "
        "boxes. Name a font file that has them under report.fonts in the study file.",
        WorkbenchWarning,
        stacklevel=2,
    )


def _is_font(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) in (b"\x00\x01\x00\x00", b"OTTO", b"ttcf", b"true")
