import pytest

from workbench import Study

STUDY = """\
# A small simulated book.
name: lab

data:
  simulate: {companies: 1200, seed: 3}
  policies: policies.csv
  claims: claims.csv

columns: {exposure: payroll, loss: incurred, id: company, period: year, premium: premium}
factors: [legal_form, risk_level, billing]  # as the brokers give them
continuous: [company_age, manual_share]
hierarchy: [industry, branch]
spatial: {area: postcode, longitude: longitude, latitude: latitude, centroids: postcodes.csv}

large_claims:
  threshold: suggested  # to be reviewed

# Which models
models:
  compare: [jewell, glm, glmc, glmm, frequency_severity]

# How they are tested
validation: {folds: 2}

report:
  currency: EUR
  labels: {billing: "<b>Billing</b> in $ or $"}
# The end
"""


@pytest.fixture(autouse=True)
def _interactive(monkeypatch):
    monkeypatch.delenv("WORKBENCH_BATCH", raising=False)
    monkeypatch.setenv("WORKBENCH_JOBS", "1")


@pytest.fixture
def study(tmp_path):
    """A study whose file a test may change. Its stages are computed once for all tests."""
    path = tmp_path / "study.yaml"
    path.write_text(STUDY, encoding="utf-8")
    return Study.open(path)
