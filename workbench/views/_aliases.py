"""The released paths of modules that have since been renamed or merged."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

_ALIASES = {
    "workbench.views.data_exploring": "workbench.views.exploration",
    "workbench.views.distributions_compared": "workbench.views.distributions",
    "workbench.views.selection_levels": "workbench.views.selection",
    "workbench.views.tariff_premium": "workbench.views.premium",
}


class AliasFinder(MetaPathFinder, Loader):
    """Answers an import of a released path with the module itself, and loads nothing sooner."""

    def find_spec(
        self, fullname: str, path: object = None, target: object = None
    ) -> ModuleSpec | None:
        return ModuleSpec(fullname, self) if fullname in _ALIASES else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(_ALIASES[module.__name__])
