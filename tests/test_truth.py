"""A few books of `make truth`, which between them have every trait."""

import ast
from pathlib import Path

import pytest

from truth import simulator, trial

BOOKS = {
    "year": (3, {"inflation", "cancellations", "peril not covered", "heavy tail", "mix shift"}),
    "dated": (5, {"growth", "immature", "part year", "short exposures"}),
    "quarter": (2, {"sub-year periods", "inflation", "thin and new nodes", "recurring clients"}),
}


def test_the_simulator_shares_no_code_with_the_product():
    tree = ast.parse(Path(simulator.__file__).read_text(encoding="utf-8"))
    imports = [ast.unparse(n) for n in ast.walk(tree) if isinstance(n, ast.Import | ast.ImportFrom)]
    assert [line for line in imports if "workbench" in line] == []
    assert set().union(*(traits for _, traits in BOOKS.values())) == set(simulator.TRAITS)


@pytest.mark.parametrize("layout", BOOKS)
@pytest.mark.slow
def test_the_price_is_right_or_page_one_names_the_cause(layout):
    seed, traits = BOOKS[layout]
    book = simulator.simulate(seed, 2_000, frozenset(traits), layout)
    models = ["glmm" if "thin and new nodes" in traits else "glm"]
    stated, unstated = trial.with_the_facts(book, models), trial.without_the_facts(book, models)
    assert stated.holds, stated
    assert abs(unstated.total) > trial.UNSTATED and unstated.named, unstated
