"""The mark of a public view."""

import inspect
import textwrap
from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

from workbench.views.presentation import style

P = ParamSpec("P")
T = TypeVar("T")

# An argument means the same in every view that takes it.
_PARAMETERS = {
    "study": ("Study", "An open study. What the view needs is computed on first use."),
    "priced": ("Study or Tariff", "Whose prices to show."),
    "target": (
        "{'loss_cost', 'frequency', 'severity'}, optional",
        "By default, what the study prices.",
    ),
    "peril": ("str, optional", "One peril, where the target is modelled by peril."),
    "level": ("str, optional", "A column of the hierarchy, or the crossed one."),
    "model": ("str, optional", "A model's key, such as ``'glmm'``."),
    "models": (
        "list of str, optional",
        "Models' keys; by default, the selected model and its rivals.",
    ),
    "on": ("{'folds', 'holdout'}", "The rows on which the models are compared."),
    "classes": (
        "list of mappings, optional",
        "Each gives the level of some rating columns, as ``[{'industry': 'I01'}]``.",
    ),
    "buckets": ("int", "The number of buckets of equal exposure."),
    "threshold": ("float, optional", "A threshold to try in place of the study's."),
    "risk": ("mapping, optional", "One risk's raw columns."),
    "static": ("bool", "Whether a batch run, which builds no widget, shows its figure instead."),
    "study_file": ("path", "The study file, which need not exist yet."),
    "data": ("path, optional", "The folder of the data files."),
    "run": ("callable", "What runs the study: ``wb.run_study``."),
}


def exhibit(view: Callable[P, T]) -> Callable[P, T]:
    """Draw a view in the report's style, and add its arguments and an example to its docstring."""

    @wraps(view)
    def styled(*arguments: P.args, **named: P.kwargs) -> T:
        with style.look():
            return view(*arguments, **named)

    names = list(inspect.signature(view).parameters)
    module = view.__module__.split(".")[2]  # a package of views exports those of its files
    given = '"study.yaml", run=wb.run_study' if "run" in names else 'wb.Study.open("study.yaml")'
    parameters = (f"{n} : {_PARAMETERS[n][0]}\n    {_PARAMETERS[n][1]}" for n in names)
    example = f"""\
        Returns
        -------
        {"Block or widget" if module == "interactive" else "Block"}
            End a notebook's cell with it to show it, there and in the report.

        Examples
        --------
        >>> import workbench as wb
        >>> from workbench.views import {module}
        >>> shown = {module}.{view.__name__}({given})
        """
    sections = [inspect.getdoc(view), "", "Parameters", "----------", *parameters, ""]
    styled.__doc__ = "\n".join([*map(str, sections), textwrap.dedent(example)])
    return styled
