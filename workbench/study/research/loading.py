"""The estimator that a study file names, from the user's code as it is now."""

import importlib
import pickle
import pkgutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from workbench.study.document.challengers import Challenger

_PACKAGE = __name__.partition(".")[0]


@contextmanager
def loaded(challenger: Challenger, study_folder: Path) -> Iterator[Any]:
    """The unfitted estimator. Fit it inside the block, where its own imports are found."""
    from sklearn.base import clone

    with _imports_from((study_folder / challenger.folder).resolve()):
        named = pkgutil.resolve_name(challenger.estimator)
        if isinstance(named, type) or not hasattr(named, "fit"):
            yield named(**challenger.params)
        else:
            yield clone(named).set_params(**challenger.params)


class Parcel:
    """An estimator with the code of the modules in a folder, for a process that has no such folder.

    Make it inside the block of `loaded`.
    """

    def __init__(self, estimator: Any, folder: Path) -> None:
        import cloudpickle

        own = [module for name, module in list(sys.modules.items()) if _is_in(folder, name, module)]
        for module in own:
            cloudpickle.register_pickle_by_value(module)
        try:
            self._pickled = cloudpickle.dumps(estimator)
        finally:
            for module in own:
                cloudpickle.unregister_pickle_by_value(module)

    def opened(self) -> Any:
        return pickle.loads(self._pickled)


@contextmanager
def _imports_from(folder: Path) -> Iterator[None]:
    """Import this folder's modules afresh, and leave those of a running session as they were.

    Python would otherwise answer an edited module from memory, or from compiled code that it
    dates only to the second.
    """

    def take_out() -> dict[str, Any]:
        names = [name for name, module in list(sys.modules.items()) if _is_in(folder, name, module)]
        return {name: sys.modules.pop(name) for name in names}

    earlier, wrote_none = take_out(), sys.dont_write_bytecode
    sys.path.insert(0, str(folder))
    sys.dont_write_bytecode = True
    importlib.invalidate_caches()
    try:
        yield
    finally:
        sys.dont_write_bytecode = wrote_none
        sys.path.remove(str(folder))
        take_out()
        sys.modules.update(earlier)


def _is_in(folder: Path, name: str, module: Any) -> bool:
    top = name.partition(".")[0]
    file = getattr(module, "__dict__", {}).get("__file__")
    if top in (_PACKAGE, "__main__") or not isinstance(file, str):
        return False
    return Path(file) == folder / f"{top}.py" or Path(file).is_relative_to(folder / top)
