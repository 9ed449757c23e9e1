"""Quotes from raw columns: the definitions of the price, and every way a risk can be wrong."""

import csv
import json
from dataclasses import replace

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from tariff_books import COMMERCIAL, open_book, policies, predicted, tables

import workbench as wb
from workbench.files.export import write_table
from workbench.recipe import recipe
from workbench.study import pricing
from workbench.tariff.lines import Kind, commercial_premiums
from workbench.tariff.quote_files import explain_file, quote_file
from workbench.tariff.settings import Commercial
from workbench.views.tariff import rating_tables


def reloaded(study, folder):
    study.tariff.save(folder / "tariff.json")
    return wb.Tariff.load(folder / "tariff.json")


@pytest.fixture
def risks():
    """Six renewals, for the period after the study's last."""
    return policies().query("year == 2023").drop(columns="year").head(6).reset_index(drop=True)


def test_model_rate_is_the_prediction_and_pure_premium_the_losses_in_scope(book, tmp_path):
    tariff = reloaded(book, tmp_path)
    quotes = tariff.quote(policies())
    np.testing.assert_allclose(quotes.query("units > 0")["model_rate"], predicted(book), rtol=1e-9)
    assert set(tariff.loadings) == {
        "large_claims",
        "set_aside_rows",
        "orphan_claims",
        "net_recoveries",
    }
    losses = tables()["claims.csv"]["amount"].sum()
    assert quotes["pure_premium"].sum() == pytest.approx(losses, rel=1e-9)
    np.testing.assert_array_equal(quotes["commercial_premium"], quotes["experience_premium"])


def test_a_loading_can_be_switched_off(book):
    study = book.with_settings({"tariff.loadings.orphan_claims": False})
    ratio = book.tariff.loading / study.tariff.loading
    assert study.pricing.waived == {"orphan_claims": pytest.approx(ratio)}
    assert ratio > 1


def test_counts_alone_quote_expected_claims(counts, tmp_path):
    quotes = reloaded(counts, tmp_path).quote(policies())
    assert not {"pure_premium", "commercial_premium"} & set(quotes)
    assert quotes["expected_claims"].sum() == pytest.approx(counts.portfolio.totals["claim_count"])
    assert not quotes["quote_note"].str.contains("one unit").any()
    with pytest.raises(wb.InputError, match="needs amounts"):
        counts.with_settings({"tariff.commercial.profit": 0.1}).check()


def test_the_trend_runs_once_from_where_the_money_is(book, dressed, perils, tmp_path):
    assert dressed.tariff.trend.factor == pytest.approx(1.04)  # the past is indexed to 2023
    assert book.tariff.trend.factor == 1
    # With the period as a factor, the last level is priced, and the trend starts there.
    tariff, rows = reloaded(perils, tmp_path), policies().query("units > 0")
    assert tariff.trend.factor == pytest.approx(1.1)
    last = (rows["year"] == 2023).to_numpy()
    quoted = tariff.quote(rows)["model_rate"]
    np.testing.assert_allclose(quoted[last], predicted(perils)[last], rtol=1e-9)
    averaged = perils.with_settings({"tariff.steps": [{"average_out": "year"}]})
    assert averaged.tariff.trend.start == 2023
    indexed = book.with_settings(
        {"indexation": {"claims": 0.05, "year": 2022}, "tariff.trend.to": 2025}
    )
    assert indexed.tariff.trend.factor == pytest.approx(1.05**3)


def test_commercial_premium_by_hand(tariff, risks):
    risks = risks.iloc[[0] * 5].assign(units=[40, 40, 40, 40, 0.01])
    cost = tariff.quote(risks)["experience_premium"].to_numpy()
    technical = (cost[0] * 0.97 + 20 + 5 * 40) / 0.8
    risks["premium"] = [technical * 1.05, technical / 2, technical * 2, technical / 2, 1]
    risks["new_business"] = ["", "no", "", "YES", ""]
    expected = [technical, technical / 2 * 1.25, technical * 2 * 0.9, technical * 0.9, 300]
    np.testing.assert_allclose(tariff.quote(risks)["commercial_premium"], expected)


def test_new_business_is_whoever_has_no_history_and_no_premium(tariff, risks):
    risks = risks.head(3).assign(client=["K0000", "stranger", "other"], premium=[None, None, 500])
    notes = tariff.quote(risks)["quote_note"]
    assert notes.str.contains("new business").tolist() == [False, True, False]
    assert "no cap on the change" in notes[0]


@given(st.floats(0, 1e6), st.floats(0.01, 1e6), st.booleans())
def test_the_commercial_premium_keeps_its_bounds(cost, current, new):
    terms = Commercial(**COMMERCIAL)
    stages = commercial_premiums(
        terms,
        cost=np.array([cost]),
        exposure=np.array([2.0]),
        is_new=np.array([new]),
        current=np.array([current]),
    )
    charged, technical = stages[Kind.MINIMUM][0], stages[Kind.PROFIT][0]
    assert technical * (1 - 0.08 - 0.1 - 0.02) == pytest.approx(0.97 * cost + 30)
    assert charged >= 300
    assert new or current * 0.9 <= charged <= max(current * 1.25, 300)


def test_the_report_of_the_latest_book_is_what_quote_gives(dressed, tariff):
    latest = policies().query("year == 2023 and units > 0")
    # Last year's rating stands in for the look-up, as it does in the report.
    ratings = tables()["scores.csv"].query("year == 2022").drop(columns="year")
    quotes = tariff.quote(
        latest.drop(columns="year")
        .merge(ratings, how="left")
        .assign(score_found=lambda rows: np.where(rows["rating"].isna(), "not found", "found"))
    )
    summary, moved = dressed.pricing.summary(), dressed.pricing.impact.dislocation
    for name in ("pure_premium", "experience_premium", "commercial_premium"):
        assert summary[name] == pytest.approx(quotes[name].sum())
    technical = (quotes["experience_premium"] * 0.97 + 20 + 5 * quotes["units"]) / 0.8
    capped = technical.clip(quotes["premium"] * 0.9, quotes["premium"] * 1.25)
    assert summary["indicated_rate_change"] == pytest.approx(
        technical.sum() / latest["premium"].sum() - 1
    )
    assert summary["cost_of_cap"] == pytest.approx((technical - capped).sum())
    change = (quotes["commercial_premium"] / quotes["premium"] - 1).round(9)
    assert moved.distribution.loc["down 2.5–10%", "count"] == change.between(-0.1, -0.025).sum()
    by_sex = quotes.groupby("sex")["commercial_premium"].sum()
    np.testing.assert_allclose(moved.segments["sex"]["charged"], by_sex)
    json.dumps(summary, allow_nan=False)


def test_changing_commercial_terms_refits_nothing(book, monkeypatch):
    assert book.pricing
    for module, name in (
        (recipe, "fit_recipe"),
        (pricing, "take_steps"),
        (pricing.rate_clients, "function"),
        (pricing.try_out_of_time, "function"),
    ):
        monkeypatch.setattr(module, name, lambda *_: pytest.fail("it was computed again"))
    assert book.with_settings({"tariff.commercial.profit": 0.123}).tariff.commercial.profit == 0.123


def test_levels_match_as_in_the_study_and_keep_their_spelling(tariff, risks):
    sloppy = risks.assign(
        cover=" " + risks["cover"].str.upper(),
        client=risks["client"].str.lower(),
        grade=risks["grade"].astype(float),
        age=risks["age"].astype(str),
    ).rename(columns={"sex": " SEX"})
    sloppy.index = [5, 5, 3, 2, 1, 0]
    quotes = tariff.quote(sloppy)
    pd.testing.assert_frame_equal(quotes[sloppy.columns], sloppy)
    np.testing.assert_array_equal(
        quotes["commercial_premium"], tariff.quote(risks)["commercial_premium"]
    )


def test_a_risks_price_does_not_depend_on_the_other_rows(tariff, risks):
    alone = pd.concat([tariff.quote(risks.iloc[[at]]) for at in range(len(risks))])
    pd.testing.assert_frame_equal(alone, tariff.quote(risks))
    assert list(tariff.quote(risks.iloc[:0])) == list(alone)


def test_quoting_quotes_keeps_the_earlier_figures(tariff, risks):
    once = tariff.quote(risks)
    twice = tariff.quote(once.assign(units=once["units"] * 2))
    np.testing.assert_allclose(twice["pure_premium"], 2 * twice["pure_premium_input"])


@pytest.mark.parametrize(
    ("column", "value", "problem"),
    [
        ("cover", "Gold", "cover 'Gold' is not a level of the tariff"),
        ("sex", None, "sex is blank, and the study had no such risk"),
        ("age", "old", "age 'old' is not a number"),
        ("postcode", "9910", "postcode '9910' is in no zone, and no nearest zone is sought"),
        ("units", None, "units '' is blank"),
        ("units", -1, "is below zero"),
        ("units", np.inf, "is not a number"),
        ("premium", "lots", "premium 'lots' is not a number"),
        ("year", "soon", "year 'soon' is not a period"),
        ("new_business", "maybe", "is not yes or no"),
    ],
)
def test_a_risk_that_cannot_be_priced_is_reported_by_row(tariff, risks, column, value, problem):
    good = tariff.quote(risks)
    risks = risks.assign(year=2024, new_business="").astype({column: object})
    risks.loc[2, column] = value
    with pytest.raises(
        wb.InputError, match=f"1 of 6 risks cannot be priced.\n  row 3: .*{problem}"
    ):
        tariff.quote(risks)
    quotes = tariff.quote(risks, errors="report")
    assert quotes.loc[2, list(tariff.outputs)].isna().all()
    assert quotes["quote_problem"].str.count(";").sum() == 0
    assert (quotes["quote_problem"] != "").tolist() == [at == 2 for at in range(6)]
    np.testing.assert_allclose(quotes["pure_premium"].drop(2), good["pure_premium"].drop(2))


def test_a_missing_column_is_named(tariff, risks):
    with pytest.raises(wb.InputError, match=r"no column 'cover'\. Did you mean 'covr'"):
        tariff.quote(risks.rename(columns={"cover": "covr"}))


def test_what_is_priced_by_a_rule_is_flagged(tariff, risks):
    risks.loc[0, ["sector", "trade"]] = ["S1", "T99"]
    risks.loc[1, "sector"], risks.loc[2, "broker"], risks.loc[3, "age"] = "S9", "B9", 180
    risks.loc[4, "postcode"] = "0199"  # new, with a known prefix
    notes = tariff.quote(risks)["quote_note"]
    assert "new trade 'T99', priced from S1" in notes[0]
    assert "new sector 'S9', priced from the whole book" in notes[1]
    assert "new broker 'B9'" in notes[2]
    assert "age is outside the study's range, 18 to 79" in notes[3]
    assert notes[5] == ""


def test_an_external_variable_is_looked_up_or_given(tariff, risks):
    latest = tables()["scores.csv"].query("year == 2023").drop(columns="year")
    given = risks.merge(latest).drop(columns="client")
    np.testing.assert_array_equal(
        tariff.quote(given)["model_rate"], tariff.quote(risks)["model_rate"]
    )


def test_a_long_external_table_keeps_its_last_periods_and_refuses_the_others(book, monkeypatch):
    monkeypatch.setattr(pricing, "MAX_LOOKUP_ROWS", 100)
    quotes, whole = (
        pricing.pricing_of.function(book).tariff.quote(policies(), errors="report"),
        book.tariff.quote(policies()),
    )
    old = quotes["year"] < 2023
    assert quotes["quote_problem"][old].str.contains("is before 2023").all()
    np.testing.assert_array_equal(quotes["model_rate"][~old], whole["model_rate"][~old])


def test_dates_give_the_exposure_and_the_age(tmp_path):
    rows = policies().iloc[4:].drop(columns="units")
    rows["from"], rows["to"] = (
        rows["year"].astype(str) + "-01-01",
        rows["year"].astype(str) + "-12-31",
    )
    rows.loc[rows["grade"] == 1, "to"] = rows["year"].astype(str) + "-06-30"
    rows["born"] = (rows["year"] - rows.pop("age").fillna(30)).astype(int).astype(str) + "-01-01"
    rows["cost"] = np.random.default_rng(2).gamma(0.3, 1000, len(rows)).round(-2)
    changes = {
        "data": {"policies": "policies.csv"},
        "columns": {"start": "from", "end": "to", "loss": "cost"},
        "derived": {"age": {"age": "born"}},
        "models.compare": ["glm"],
        **dict.fromkeys(["external", "hierarchy", "crossed", "spatial", "zones", "large_claims"]),
    }
    rows = rows.drop(columns="year")
    tariff = reloaded(open_book(tmp_path, changes, {"policies.csv": rows}), tmp_path)
    assert tariff.quote(rows)["pure_premium"].sum() == pytest.approx(rows["cost"].sum(), rel=1e-9)
    odd = rows.head(2).assign(**{"from": "2024-03-01", "to": ["2024-03-01", "2024-02-01"]})
    quotes = tariff.quote(odd, errors="report")
    a_year = quotes["model_rate"].iloc[0] * tariff.loading
    assert quotes["pure_premium"].iloc[0] == pytest.approx(a_year / 366)
    assert "before the start of cover" in quotes["quote_problem"].iloc[1]


@pytest.mark.parametrize("factors", [[], ["relativity", "exposure", "group"]])
def test_no_factors_and_factors_named_like_figures(tmp_path, factors):
    names = {"cover": "relativity", "sex": "exposure", "grade": "group"}
    rows = policies().rename(columns=names)
    changes = {
        **dict.fromkeys(["external", "hierarchy", "crossed", "spatial", "zones", "continuous"]),
        "factors": factors,
        "selection.interactions": [factors[1:]] * bool(factors),
        "models.compare": ["glm"],
    }
    study = open_book(tmp_path, changes, {"policies.csv": rows})
    tariff = reloaded(study, tmp_path)
    quoted = tariff.quote(rows.query("units > 0"))["model_rate"]
    np.testing.assert_allclose(quoted, predicted(study), rtol=1e-9)
    assert list(tariff.variables) == factors
    assert tariff.relativities()["factor"].nunique() == (4 if factors else 0)
    assert ("every risk pays that rate" in repr(rating_tables(study))) == (not factors)
    tariff.save(tmp_path / "tariff.xlsx")


def test_a_file_keeps_its_rows_and_spelling_and_runs_no_formula(tariff_file, risks, tmp_path):
    risks = risks.assign(cover=["=1+1", "basic PLUS", "=2+2", "<b>Élan</b>", "=1+1", "=1+1"])
    risks = risks.assign(**{"=remark": ["-1.50", "@x", "007", "", "-", "+A1"]}).drop(
        columns="units"
    )
    risks.to_csv(tmp_path / "risks.csv", sep=";", index=False, encoding="cp1252")
    report = quote_file(tariff_file, tmp_path / "risks.csv", tmp_path / "new" / "quotes.csv")
    assert (report.rows, report.priced, report.failed) == (6, 5, 1)
    said = "\n".join(report.messages)
    assert "6 rows: priced for one unit of exposure, as there is no column 'units'" in said
    assert "row 3 (line 4): cover '=2+2' is not a level" in said
    with (tmp_path / "new" / "quotes.csv").open(encoding="utf-8-sig", newline="") as file:
        written = pd.DataFrame(csv.DictReader(file))
    assert written["cover"].tolist()[:4] == ["'=1+1", "basic PLUS", "'=2+2", "<b>Élan</b>"]
    assert written["'=remark"].tolist() == ["-1.50", "'@x", "007", "", "-", "'+A1"]
    assert written["postcode"].tolist() == risks["postcode"].tolist()
    assert (written["commercial_premium"] == "").tolist() == [at == 2 for at in range(6)]

    quote_file(tariff_file, tmp_path / "risks.csv", tmp_path / "quotes.xlsx")
    cells = [c for row in openpyxl.load_workbook(tmp_path / "quotes.xlsx").active for c in row]
    assert {cell.data_type for cell in cells if cell.value in ("=1+1", "=remark")} == {"s"}
    with pytest.raises(wb.InputError, match="would overwrite an input"):
        quote_file(tariff_file, tmp_path / "risks.csv", tmp_path / "risks.csv")


@given(st.lists(st.tuples(st.text('ab ,;"\né'), st.floats(allow_infinity=False)), max_size=5))
def test_a_written_table_reads_back_as_it_was(tmp_path_factory, rows):
    frame = pd.DataFrame(rows, columns=["a,b", "figure"]).astype({"a,b": "str", "figure": float})
    path = tmp_path_factory.mktemp("table") / "table.csv"
    write_table(frame, path)
    with path.open(encoding="utf-8-sig", newline="") as file:
        read = list(csv.DictReader(file))
    assert [row["a,b"] for row in read] == frame["a,b"].tolist()
    np.testing.assert_array_equal([float(row["figure"] or "nan") for row in read], frame["figure"])


def test_a_spreadsheets_whole_numbers_stay_whole(tariff_file, risks, tmp_path):
    risks.assign(cover="Basic*").to_excel(tmp_path / "risks.xlsx", index=False)
    quote_file(tariff_file, tmp_path / "risks.xlsx", tmp_path / "quotes.csv")
    written = pd.read_csv(tmp_path / "quotes.csv", dtype=str)
    assert written["grade"].tolist() == risks["grade"].astype(str).tolist()
    lines = explain_file(tariff_file, tmp_path / "risks.xlsx", 2).splitlines()
    assert f"{float(written['commercial_premium'][1]):,.2f}" in lines[-1]


@pytest.mark.parametrize("name", ["dressed", "perils", "counts"])
def test_explain_adds_up_to_the_quote(request, risks, name):
    tariff = request.getfixturevalue(name).tariff
    for risk in (risks.iloc[1], tariff.typical_risk()):
        lines, quote = tariff.explain(risk), tariff.quote(pd.DataFrame([dict(risk)])).iloc[0]
        totals = lines[lines["total"]]
        assert totals["rate"].iloc[0] == pytest.approx(quote["model_rate"])
        np.testing.assert_allclose(
            totals["amount"].iloc[1:], quote[list(tariff.outputs[1:])].astype(float)
        )
        np.testing.assert_allclose(lines["change"].cumsum(), lines["amount"])
    with pytest.raises(wb.InputError, match="cannot be priced: sex 'X'"):
        tariff.explain({**risks.iloc[0], "sex": "X"})


def test_a_price_for_one_unit_is_not_capped_against_the_whole_premium(book, risks):
    tariff = book.with_settings({"tariff.commercial": {"max_decrease": 0.1}}).tariff
    quotes = tariff.quote(risks.drop(columns="units").assign(premium=1e9))
    np.testing.assert_allclose(quotes["commercial_premium"], quotes["experience_premium"])
    assert quotes["quote_note"].str.contains("no cap on the change, as the exposure").all()


def test_a_new_area_that_may_have_lost_its_zero_is_not_zoned_by_the_wrong_digits(tariff, risks):
    zones = tariff.variables["postcode"]
    zones = replace(zones, zone_of=zones.zone_of | {"19": zones.zone_of["07"]})
    wider = replace(tariff, variables=tariff.variables | {"postcode": zones})
    quotes = wider.quote(risks.head(3).assign(postcode=["199", "0199", "1990"]), errors="report")
    assert quotes["quote_problem"].str.contains("lost a leading zero").tolist() == [1, 0, 0]
    assert quotes["pure_premium"].notna().tolist() == [0, 1, 1]
