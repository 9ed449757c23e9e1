"""A saved tariff on new years: its own basis, what counts as new, and the verdict."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import workbench as wb
from truth import verdicts, years
from workbench.analysis.review.monitor import Ground, monitor_tariff
from workbench.analysis.review.ratios import RowClaims
from workbench.analysis.review.side_by_side import CommonClasses
from workbench.views.review import monitoring

SIZE = 2_500  # policies, with as many claims as a larger book
KIND = "plain"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("monitor")


@pytest.fixture(scope="module")
def book():
    """Three years to fit on, and the next."""
    return years.history(np.random.default_rng(2), KIND, 4, SIZE)


def saved(study, folder):
    study.tariff.save(folder / "tariff.json")
    return wb.Tariff.load(folder / "tariff.json")


@pytest.fixture(scope="module")
def tariff(book, folder):
    return saved(verdicts.open_years(folder, book[:3]), folder)


def with_claims(year, change):
    return replace(year, claims=change(year.claims))


def immature(year):
    """Of its claims, 70% are reported so far."""
    return with_claims(year, lambda claims: claims.sample(frac=0.7, random_state=1))


def shown(found):
    views = ("summary", "level", "basis", "factors", "mix", "ranking", "unpriced")
    return "\n".join(repr(getattr(monitoring, name)(found)) for name in views)


@pytest.mark.parametrize("change", years.CHANGES)
def test_the_verdict_names_what_was_planted(change, book, tariff, folder):
    year = years.next_year(np.random.default_rng(5), KIND, book[2], change, SIZE)
    found = monitor_tariff(tariff, verdicts.open_years(folder, [year]))
    assert verdicts.is_right(found, change), monitoring.reason(found)
    if change == "reversed factor":
        assert "The table of Payment runs the wrong way" in monitoring.reason(found)
    if change == "15% larger claims":
        assert found.level.drivers["size"].lower < 1.15 < found.level.drivers["size"].upper
        assert found.level.drivers["number"].lower < 1 < found.level.drivers["number"].upper


def test_the_figures_are_those_of_the_quotes_and_the_capped_claims(book, tariff, folder):
    found = monitor_tariff(tariff, verdicts.open_years(folder, book))
    new, cap = book[3], tariff.fitted_on.threshold
    quotes = tariff.quote(new.policies)
    capped = new.claims["amount"].clip(upper=cap).groupby(new.claims["id"]).sum()
    quotes["capped"] = quotes["id"].map(capped).fillna(0)
    assert found.level.actual == pytest.approx(quotes["capped"].sum())
    assert found.level.expected == pytest.approx(quotes["model_rate"].sum())
    assert found.whole["actual"] == pytest.approx(new.claims["amount"].sum())
    assert found.whole["expected"] == pytest.approx(quotes["pure_premium"].sum())
    assert found.gini.now == pytest.approx(wb.gini(quotes["capped"], quotes["model_rate"]))
    sums = quotes.groupby("use")[["capped", "model_rate"]].sum()
    (use,) = (each for each in found.factors if each.columns == ("use",))
    by_hand = sums["capped"] / sums["model_rate"] / found.level.ratio
    assert use.classes["ratio"].to_dict() == pytest.approx(by_hand.to_dict())
    # The years that it was fitted on are shown, and are no evidence.
    assert found.periods["standing"].tolist() == ["fitted"] * 3 + ["new"]
    assert (found.rows, found.rows_left_out, found.span) == (SIZE, 3 * SIZE, ("2023", "2023"))
    assert "Another 7,500 are no later than" in shown(found)


def test_the_rows_that_were_fitted_are_said_to_be_no_evidence(book, tariff, folder):
    found = monitor_tariff(tariff, verdicts.open_years(folder, book[:3]))
    assert found.level.ratio == pytest.approx(1, abs=0.002)
    assert not found.is_new and "no new evidence" in monitoring.reason(found)


def test_rows_with_no_period_are_known_again_or_are_said_to_be_taken_as_new(book, folder):
    def study(year):
        return verdicts.open_years(folder, [year], **{"columns.period": None})

    undated = saved(study(book[0]), folder)
    assert not monitor_tariff(undated, study(book[0])).is_new
    found = monitor_tariff(undated, study(book[3]))
    assert found.is_new and [note.rule for note in found.notes] == ["undated"]


@pytest.fixture(scope="module")
def inflated(book):
    def grown(at):
        return lambda claims: claims.assign(amount=claims["amount"] * 1.25**at)

    return [with_claims(year, grown(at)) for at, year in enumerate(book)]


def test_the_cap_and_the_index_are_the_tariffs_whatever_the_study_says(
    book, inflated, tariff, folder
):
    settings = {"indexation.claims": 0.25, "indexation.year": 2020, "large_claims.excess": "flat"}
    indexed = saved(verdicts.open_years(folder, inflated[:3], **settings), folder)
    other = {"large_claims.threshold": 900, "indexation.claims": 0.01}
    found = monitor_tariff(indexed, verdicts.open_years(folder, inflated, **other))
    steady = monitor_tariff(tariff, verdicts.open_years(folder, book))
    assert found.periods["ratio"].tolist() == pytest.approx(steady.periods["ratio"].tolist(), 1e-3)
    assert found.level.expected == pytest.approx(1.25**3 * steady.level.expected, 1e-3)

    # The first release kept no such record. Its tariffs are tested on whole claims.
    document = json.loads((folder / "tariff.json").read_bytes())
    assert document["format"] == 1 and document["inputs"].pop("fitted_on")
    (folder / "released.json").write_text(json.dumps(document), encoding="utf-8")
    released = monitor_tariff(folder / "released.json", verdicts.open_years(folder, inflated))
    assert released.level.expected == pytest.approx(found.whole["expected"])
    assert released.level.actual == pytest.approx(found.whole["actual"])
    assert released.verdict == "keep" and released.rows == SIZE
    assert "does not record its cap, indexes or development" in shown(released)


def test_an_immature_year_is_developed_as_the_tariffs_own_was(book, folder):
    late = {"development.unreported": {2022: 1 / 0.7}}
    then = verdicts.open_years(folder, [*book[:2], immature(book[2])], **late)
    developed, now = saved(then, folder), [*book[:3], immature(book[3])]
    found = monitor_tariff(developed, verdicts.open_years(folder, now))
    assert (found.ground, found.is_developed) == (Ground.HOLDS, True)
    assert "2023 by 1.429" in found.notes[0].text
    stated = verdicts.open_years(folder, now, **{"development.unreported": {2023: 1 / 0.7}})
    assert monitor_tariff(developed, stated).level.ratio == pytest.approx(found.level.ratio)
    complete = verdicts.open_years(folder, now, **{"development.method": "none"})
    assert monitor_tariff(developed, complete).verdict == "relevel"


def reported_by_year_end(claims):
    """With accident dates, and without those that take over the rest of the year to report."""
    random = np.random.default_rng(1)
    day = random.integers(0, 365, len(claims))
    dated = claims.assign(date=pd.Timestamp(2023, 1, 1) + pd.to_timedelta(day, "D"))
    return dated[day + random.exponential(90, len(claims)) < 365]


@pytest.mark.filterwarnings("ignore::workbench.DataWarning")
@pytest.mark.parametrize(
    "sign", ["open_reserves", "quiet_end", "grown_since", "money_off_the_rows"]
)
def test_a_fall_is_no_ground_while_claims_seem_to_be_missing(sign, book, tariff, folder):
    now, settings = [immature(book[3])], {}
    if sign == "open_reserves":
        now = [with_claims(now[0], lambda claims: claims.assign(reserve=claims["amount"] / 3))]
    elif sign == "quiet_end":
        now, settings = [with_claims(book[3], reported_by_year_end)], {"columns.claim_date": "date"}
    elif sign == "grown_since":
        now.insert(0, with_claims(book[2], lambda c: c.assign(amount=1.3 * c["amount"])))
    else:
        now = [with_claims(book[3], lambda c: c.assign(id=c["id"].mask(c.index % 4 == 0, 0)))]
        settings = {"data.max_set_aside": 0.3}
    found = monitor_tariff(tariff, verdicts.open_years(folder, now, **settings))
    assert found.level.shifted and (found.verdict, found.ground) == ("keep", Ground.IMMATURE)
    assert [note.rule for note in found.immature] == [sign]
    assert found.immature[0].text in monitoring.reason(found)


def test_rows_with_no_price_and_a_shift_of_mix(book, tariff, folder):
    policies = book[3].policies.copy()
    policies.loc[:199, "use"] = "taxi"
    policies.loc[200:999, "payment"] = "monthly"
    found = monitor_tariff(
        tariff, verdicts.open_years(folder, [replace(book[3], policies=policies)])
    )
    assert (found.verdict, found.ground) == ("refit", Ground.UNPRICED)
    assert (found.unpriced["rows"].tolist(), found.unpriced_share) == ([200], pytest.approx(0.08))
    assert "use 'taxi' is not a level" in monitoring.reason(found)
    then = pd.concat([year.policies for year in book[:3]])["payment"].eq("monthly").mean()
    now = policies["payment"][200:].eq("monthly").mean()
    dearer = tariff.relativities().set_index("level")["relativity"]["monthly"] - 1
    shift = found.mix[0]
    assert (shift.columns, shift.moved) == (("payment",), pytest.approx(now - then))
    assert shift.effect == pytest.approx((1 + dearer * now) / (1 + dearer * then) - 1)


def test_a_factor_that_the_study_lacks_is_read_and_one_that_the_tariff_lacks_is_tested(
    book, tariff, folder
):
    year = book[3]
    claimed = year.policies["id"].map(year.claims["id"].value_counts()).fillna(0)
    year = replace(year, policies=year.policies.assign(score=claimed + year.policies.index % 7))
    settings = {"factors": ["garage"], "continuous": ["score"]}
    found = monitor_tariff(tariff, verdicts.open_years(folder, [year], **settings))
    assert found.level.expected == pytest.approx(tariff.quote(year.policies)["model_rate"].sum())
    assert found.verdict == "refit" and "Score, which the tariff does not" in monitoring.reason(
        found
    )
    barred = verdicts.open_years(folder, [year], **settings, **{"selection.exclude": ["score"]})
    assert monitor_tariff(tariff, barred).verdict == "keep"


def test_data_that_the_tariff_cannot_be_held_against_are_refused(book, tariff, folder):
    policies = book[3].policies
    for changed, settings, message in [
        (policies.drop(columns="use"), {"factors": ["region"]}, "cannot read the study's.*use"),
        (policies.assign(use="taxi"), {}, "expects no claim.*'taxi' is not a level"),
        (
            policies.assign(claims=1),
            {"data.claims": None, "columns.loss": None, "columns.claim_count": "claims"},
            "prices amounts, and the study has none",
        ),
    ]:
        study = verdicts.open_years(folder, [replace(book[3], policies=changed)], **settings)
        with pytest.raises(wb.InputError, match=message):
            monitor_tariff(tariff, study)


def test_a_damaged_record_of_the_fit_is_refused(tariff, folder):
    tariff.save(path := folder / "damaged.json")
    document = json.loads(path.read_bytes())
    document["inputs"]["fitted_on"]["threshold"] = -1
    path.write_text(json.dumps(document), encoding="utf-8")
    with pytest.raises(wb.InputError, match=r"inputs\.fitted_on\.threshold is -1"):
        wb.Tariff.load(path)


def test_the_intervals_cover_with_recurring_clients_and_heavy_tails():
    random, classes, clients = np.random.default_rng(1), 400, 300
    own = np.repeat(random.gamma(1, 1, classes * clients), 3)
    counts = random.poisson(0.3 * own)
    sizes = np.minimum(random.pareto(1.8, counts.sum()), 12)
    actual = np.bincount(np.repeat(np.arange(len(own)), counts), sizes, len(own))
    expected = np.full(len(own), 0.3 * (1 - 13**-0.8) / 0.8)
    claims = RowClaims.of(actual, expected, np.arange(len(own)) // 3, 0.0)
    codes = np.arange(len(own)) // (3 * clients)
    table = claims.by(CommonClasses(codes, list(map(str, range(classes)))))
    assert 0.93 < ((table["lower"] < 1) & (table["upper"] > 1)).mean() < 0.99
