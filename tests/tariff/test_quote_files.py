import pandas as pd
import pytest

from workbench import read_table
from workbench.tariff.quote_files import quote_file


@pytest.mark.parametrize("style", [{}, {"sep": ";", "decimal": ","}], ids=["point", "comma"])
@pytest.mark.parametrize("name", ["quotes.csv", "quotes.xlsx"])
def test_a_file_of_quotes_is_quoted_again_at_the_same_prices(
    name, style, tariff, tariff_file, tmp_path
):
    risk = tariff.typical_risk() | {"cover": "=1+1"}
    risks = pd.DataFrame([risk | {"units": 1.125}, risk | {"units": 2.125}])
    risks.to_csv(tmp_path / "risks.csv", index=False, **style)
    mark = style.get("decimal", ".")
    quote_file(tariff_file, tmp_path / "risks.csv", tmp_path / name, decimal=mark)
    report = quote_file(tariff_file, tmp_path / name, tmp_path / "again.parquet")
    again = read_table(tmp_path / "again.parquet")
    assert (report.failed, list(again["cover"])) == (0, ["=1+1"] * 2)
    assert list(again["pure_premium"]) == pytest.approx(list(tariff.quote(risks)["pure_premium"]))
