"""Ratemaking Workbench: from policy and claims files to a validated tariff and its report."""

import lazy_loader

from workbench._version import __version__ as __version__

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
