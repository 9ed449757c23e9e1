"""Ratemaking Workbench: from policy and claims files to a validated tariff and its report."""

from workbench._exports import __all__ as __all__
from workbench._exports import __dir__ as __dir__
from workbench._exports import __getattr__ as __getattr__

__version__ = "0.1.0"
