import pytest
from sql_engines import DIALECTS, connected
from tariff_books import COMMERCIAL, open_book, tables

from workbench import Tariff


@pytest.fixture(scope="session")
def book(tmp_path_factory, _scratch_cache):
    """A study with no judgement, trend or commercial term."""
    return open_book(tmp_path_factory.mktemp("book"))


@pytest.fixture(scope="session")
def dressed(book):
    """The same study, with all three."""
    steps = [{"fix": "cover", "level": "=1+1", "relativity": 1.25, "why": "<i>filed</i>"}]
    loadings = {"other": {"+handling": 1.05}}
    block = {"commercial": COMMERCIAL, "steps": steps, "trend": 0.04, "loadings": loadings}
    return book.with_settings({"tariff": block})


@pytest.fixture(scope="session")
def tariff_file(dressed, tmp_path_factory):
    path = tmp_path_factory.mktemp("tariff") / "tariff.json"
    dressed.tariff.save(path)
    return path


@pytest.fixture(scope="session")
def tariff(tariff_file):
    return Tariff.load(tariff_file)


@pytest.fixture(scope="session")
def perils(book):
    """Frequency times severity for two perils, with the period as a factor."""
    return book.with_settings(
        {
            "columns.peril": "cause",
            "factors": ["cover", "sex", "year"],
            "crossed": None,
            "bands.method": "experience",
            "models.compare": ["frequency_severity"],
            "indexation.claims": 0,
            "tariff.trend": 0.1,
        }
    )


@pytest.fixture(scope="session")
def counts(tmp_path_factory, _scratch_cache):
    """Claim counts alone, with one unit of exposure a row."""
    claims = tables()["claims.csv"].groupby(["client", "year"]).size().rename("claims")
    rows = tables()["policies.csv"].join(claims, on=["client", "year"]).fillna({"claims": 0})
    changes = {
        "data": {"policies": "policies.csv"},
        "columns": {"exposure": 1, "claim_count": "claims", "id": "client", "period": "year"},
        "models.compare": ["glm"],
    }
    return open_book(tmp_path_factory.mktemp("counts"), changes, {"policies.csv": rows})


@pytest.fixture(
    params=[DIALECTS[0], *(pytest.param(name, marks=pytest.mark.slow) for name in DIALECTS[1:])]
)
def database(request):
    """DuckDB and PostgreSQL take about a second to plan each script."""
    address = request.getfixturevalue("server") if request.param == "postgresql" else None
    with connected(request.param, address) as opened:
        yield opened
