"""Figures, tables and widgets. They draw results and compute none."""

import sys

from workbench.views._aliases import AliasFinder

sys.meta_path.append(AliasFinder())
