"""Ten traits of real books, each in a simulated book of known true cost and almost no luck."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy import stats

import workbench as wb

YEARS = range(2019, 2024)
FREQUENCY = {"A": 0.10, "B": 0.15}
SIZE = 2000.0
NEXT_YEAR = {"tariff.effective_date": "2024-01-01", "tariff.months_in_force": 0}
STEADY = {"indexation.claims": 0, **NEXT_YEAR}


@dataclass
class Book:
    """Files, the keys that read them, those that state the facts, and each segment's true cost."""

    tables: dict
    study: dict
    facts: dict
    cost: dict
    risk: dict = field(default_factory=dict)


def sizes(count, rng, spread=0.6):
    """Lognormal claims at evenly spaced quantiles, in random order, with a mean of exactly 1."""
    amounts = np.exp(spread * stats.norm.ppf((np.arange(count) + 0.5) / count))
    return rng.permutation(amounts / amounts.mean())


def fleets(years=YEARS, each=100):
    """Fleets of 40 vehicles, half in each segment, on risk for each whole year."""
    rows = [(f"{s}{i}", s, y, 40.0) for y in years for s in FREQUENCY for i in range(each)]
    return pd.DataFrame(rows, columns=["policy", "segment", "year", "vehicles"])


def claims_of(policies, seed, frequency=lambda segment, year: FREQUENCY[segment], spread=0.6):
    """Exactly the expected claims of each segment and year, on evenly spread days."""
    rng, parts = np.random.default_rng(seed), []
    for (segment, year), rows in policies.groupby(["segment", "year"]):
        count = round(frequency(segment, year) * rows.vehicles.sum())
        days = pd.to_timedelta(np.floor((np.arange(count) + 0.5) / count * 365), unit="D")
        part = {
            "policy": rng.choice(rows.policy, count),
            "year": year,
            "accident": pd.Timestamp(year, 1, 1) + days,
        }
        parts.append(pd.DataFrame(part | {"amount": SIZE * sizes(count, rng, spread)}))
    return pd.concat(parts, ignore_index=True)


def two_files(policies, claims, facts, scale=1.0, **columns):
    study = {
        "data": {"policies": "policies.csv", "claims": "claims.csv"},
        "columns": {
            "exposure": "vehicles",
            "id": "policy",
            "period": "year",
            "loss": "amount",
            "claim_date": "accident",
        }
        | columns,
        "factors": ["segment"],
    }
    cost = {segment: rate * SIZE * scale for segment, rate in FREQUENCY.items()}
    return Book({"policies.csv": policies, "claims.csv": claims}, study, facts, cost)


def seasons():
    """Claims are 1.4 times the mean until June and 0.6 after, and the data hold 18 months."""
    policies = fleets([2022, 2023], each=200)
    claims = claims_of(policies, 1, lambda segment, year: 1.4 * FREQUENCY[segment])
    claims = claims[(claims.accident.dt.month <= 6) | (np.arange(len(claims)) % 7 < 3)]
    policies = policies.assign(
        start=policies.year.astype(str) + "-01-01", end=policies.year.astype(str) + "-12-31"
    )
    facts = STEADY | {"indexation.seasons": "fitted"}
    claims = claims[claims.accident <= "2023-06-30"]
    book = two_files(
        policies,
        claims,
        facts,
        (181 * 1.4 + 184 * 0.6) / 365,
        start="start",
        end="end",
        exposure_per_year=True,
    )
    book.study["data"]["observed_until"] = "2023-06-30"
    book.risk = {"start": "2024-01-01", "end": "2024-12-31"}
    return book


def lockdown():
    """One year in the middle had 40% fewer claims, and will not recur."""
    policies = fleets()
    claims = claims_of(
        policies, 2, lambda segment, year: FREQUENCY[segment] * (0.6 if year == 2021 else 1)
    )
    claims["amount"] *= 1.04 ** (claims.year - 2024)
    book = two_files(policies, claims, {"data.filter": {"year": {"drop": [2021]}}} | NEXT_YEAR)
    book.study["indexation"] = {"claims": 0.04}
    return book


def inflation_by_peril():
    """Injuries inflate by 10% a year and damage not at all. A has mostly injuries, and B few."""
    policies = fleets()
    claims = claims_of(policies, 3)
    share = {"A": 0.8, "B": 0.2}
    rank = claims.groupby([claims.policy.str[0], "year"]).amount.rank(method="first").astype(int)
    injury = np.where(claims.policy.str[0] == "A", rank % 5 != 3, rank % 5 == 3)
    claims["peril"] = np.where(injury, "injury", "damage")
    claims["amount"] *= np.where(injury, 1.1 ** (claims.year - 2023), 1)
    book = two_files(
        policies,
        claims,
        {"indexation.trend": "fitted", "indexation.year": 2024} | NEXT_YEAR,
        peril="peril",
    )
    book.cost = {s: cost * (1 + 0.1 * share[s]) for s, cost in book.cost.items()}
    return book


def claims_start_late():
    """The claims system went live in October of the first year, without the older claims."""
    policies = fleets()
    claims = claims_of(policies, 4)
    book = two_files(
        policies,
        claims[claims.accident >= "2019-10-01"],
        {"data.filter": {"year": {"min": 2020}}} | NEXT_YEAR,
    )
    book.study["indexation"] = {"claims": 0}
    return book


def snapshots():
    """The claims file stacks two extracts, and a claim open at the first is in both, in full."""
    policies = fleets()
    claims = claims_of(policies, 5).rename_axis("claim").reset_index()
    earlier = claims[claims.claim % 5 == 0].assign(extract="first")
    claims = pd.concat([earlier, claims.assign(extract="second")], ignore_index=True)
    return two_files(
        policies, claims, STEADY | {"data.claim_filter": {"extract": ["second"]}}, claim_id="claim"
    )


def late_recoveries():
    """Segment B recovers 30% of each claim from third parties, booked on the policy's next year."""
    rng = np.random.default_rng(6)
    policies = fleets(range(2018, 2024), each=2000).assign(vehicles=1.0, amount=0.0)
    for (segment, _), rows in policies.groupby(["segment", "year"]):
        count = round(FREQUENCY[segment] * len(rows))
        policies.loc[rng.choice(rows.index, count, replace=False), "amount"] = SIZE * sizes(
            count, rng
        )
    policies["amount"] -= np.where(policies.segment == "B", 0.3, 0) * policies.groupby(
        "policy"
    ).amount.shift(fill_value=0)
    study = {
        "data": {"policies": "policies.csv"},
        "columns": {"exposure": "vehicles", "id": "policy", "period": "year", "loss": "amount"},
        "factors": ["segment"],
    }
    return Book(
        {"policies.csv": policies[policies.year > 2018]}, study, STEADY, {"A": 200.0, "B": 210.0}
    )


def three_year_terms():
    """Warranties of three years, a row each, some not yet expired. Claims inflate by 6% a year."""
    rng = np.random.default_rng(7)
    start = pd.Series(np.repeat(pd.date_range("2017-01-01", "2023-12-01", freq="MS"), 20))
    policies = pd.DataFrame(
        {"start": start, "end": start + pd.DateOffset(years=3) - pd.Timedelta(days=1)}
    )
    policies["segment"] = np.resize(["A", "B"], len(start))
    begin = start.dt.year + (start.dt.month - 1) / 12

    def cost(begin, end):
        return (1.06 ** (end - 2024) - 1.06 ** (begin - 2024)) / np.log(1.06)

    luck = np.concatenate([np.repeat(sizes(10, rng), 2) for _ in range(len(start) // 20)])
    policies["amount"] = (
        policies.segment.map(FREQUENCY) * SIZE * cost(begin, np.minimum(begin + 3, 2024)) * luck
    )
    study = {
        "data": {"policies": "policies.csv"},
        "columns": {"start": "start", "end": "end", "loss": "amount"},
        "factors": ["segment"],
    }
    facts = NEXT_YEAR | {
        "indexation.claims": 0.06,
        "data.observed_until": "2023-12-31",
        "tariff.term_months": 36,
    }
    true = {segment: rate * SIZE * cost(2024, 2027) for segment, rate in FREQUENCY.items()}
    return Book(
        {"policies.csv": policies}, study, facts, true, {"start": "2024-01-01", "end": "2026-12-31"}
    )


def deductible_raised():
    """Every deductible rose in 2022, which took 20% off claims that inflate by 6% a year."""
    policies = fleets()
    policies["deductible"] = np.where(policies.year >= 2022, "high", "low")
    claims = claims_of(policies, 8)
    claims["amount"] *= 1.06 ** (claims.year - 2024) * np.where(claims.year >= 2022, 0.8, 1)
    book = two_files(policies, claims, NEXT_YEAR | {"indexation.claims": 0.06}, 0.8)
    book.study["factors"].append("deductible")
    book.risk = {"deductible": "high"}
    return book


def fixed_limit():
    """Claims inflate by 8% a year, but the policy has always paid at most 4,000."""
    policies = fleets()
    claims = claims_of(policies, 9, spread=1.0)
    claims["amount"] = np.minimum(claims.amount * 1.08 ** (claims.year - 2023), 4000)
    paid = np.minimum(1.08 * sizes(100_000, np.random.default_rng(0), 1.0), 4000 / SIZE).mean()
    book = two_files(policies, claims, NEXT_YEAR | {"large_claims.policy_limit": 4000}, paid)
    book.study["indexation"] = {"claims": 0.08}
    return book


def slow_and_fast_claims():
    """Segment A's claims are reserved too low for three years; B's are right at once."""
    policies = fleets()
    claims = claims_of(policies, 10).rename_axis("claim").reset_index()
    claims["kind"] = np.where(claims.policy.str[0] == "A", "injury", "damage")
    steps = {"injury": [0.3, 0.3, 0.2, 0.2], "damage": [1.0]}
    moves = pd.concat(
        rows.assign(date=rows.year + age, incurred=rows.amount * step)
        for kind, rows in claims.groupby("kind")
        for age, step in enumerate(steps[kind])
    ).query("date <= 2023")
    claims["amount"] = moves.groupby("claim").incurred.sum()
    book = two_files(
        policies,
        claims,
        STEADY | {"development.category": "kind", "reserving.transactions.category": "kind"},
    )
    book.tables["moves.csv"] = moves[["claim", "year", "date", "incurred", "kind"]]
    book.study["reserving"] = {
        "transactions": {
            "file": "moves.csv",
            "accident_date": "year",
            "incurred": "incurred",
            "claim": "claim",
        }
    }
    return book


def opened(book, folder, keys):
    path = folder / "study.yaml"
    path.write_text(yaml.safe_dump(book.study), encoding="utf-8")
    quick = {"models.compare": ["glm"], "validation.folds": 2, "validation.replicates": 100}
    quick |= {"models.power": 1.5, "tariff.experience.apply": False}
    return wb.Study.open(path, overrides=quick | keys, tables=book.tables)


def over_true_cost(book, study):
    """Premium over true cost, for each segment and in all."""
    risks = pd.DataFrame({"segment": list(book.cost), "vehicles": 1.0} | book.risk)
    premium, cost = (
        study.tariff.quote(risks).pure_premium.to_numpy(),
        np.array(list(book.cost.values())),
    )
    return dict(zip(book.cost, premium / cost, strict=True)) | {"all": premium.sum() / cost.sum()}


def doubts(study):
    """The unconfirmed assumptions, by kind."""
    return study.assumptions().query("not confirmed").set_index("kind")


# Each book, with the assumption that names the cause when its facts are left out.
TRAITS = {
    seasons: None,
    lockdown: "odd_year",
    inflation_by_peril: "peril_trends",
    claims_start_late: "claims_start_late",
    snapshots: "repeated_claims",
    late_recoveries: None,
    three_year_terms: "cover_run_out",
    deductible_raised: "no_inflation",
    fixed_limit: "policy_limit",
    slow_and_fast_claims: "one_pattern",
}


@pytest.mark.parametrize("make", TRAITS)
@pytest.mark.slow
def test_the_price_is_the_true_cost_once_the_facts_are_stated(make, tmp_path):
    book = make()
    study = opened(book, tmp_path, book.facts)
    ratios = over_true_cost(book, study)
    assert ratios.pop("all") == pytest.approx(1, abs=0.01)
    assert list(ratios.values()) == pytest.approx([1, 1], abs=0.03)
    assert doubts(study).empty


@pytest.mark.parametrize(("make", "cause"), [each for each in TRAITS.items() if each[1]])
@pytest.mark.slow
def test_a_price_that_is_off_without_the_facts_names_its_cause(make, cause, tmp_path):
    book = make()
    study = opened(book, tmp_path, {})
    ratios, record = over_true_cost(book, study), doubts(study).loc[cause]
    error = ratios["A" if record.segment else "all"] - 1
    assert abs(error) > 0.03
    assert record.effect * error < 0
    if make in (lockdown, claims_start_late, snapshots, fixed_limit):  # it is the only cause
        assert (1 + error) * (1 + record.effect) == pytest.approx(1, abs=0.01)


@pytest.mark.slow
def test_seasons_are_an_assumption_that_can_be_switched_off(tmp_path):
    book = seasons()
    assert doubts(opened(book, tmp_path, STEADY)).effect["seasons"] == pytest.approx(0.13, abs=0.01)
    study = opened(book, tmp_path, STEADY | {"indexation.seasons": "none"})
    assert over_true_cost(book, study)["all"] == pytest.approx(1.13, abs=0.01)


@pytest.mark.slow
def test_half_years_at_each_end_are_not_taken_for_a_trend(tmp_path):
    policies = fleets([2021, 2022, 2023])
    claims = claims_of(policies, 1, lambda segment, year: 1.4 * FREQUENCY[segment])
    claims = claims[(claims.accident.dt.month <= 6) | (np.arange(len(claims)) % 7 < 3)]
    policies["start"] = np.maximum(policies.year.astype(str) + "-01-01", "2021-07-01")
    policies["end"] = np.minimum(policies.year.astype(str) + "-12-31", "2023-06-30")
    claims = claims[claims.accident.between("2021-07-01", "2023-06-30")].assign(amount=SIZE)
    book = two_files(policies, claims, {}, start="start", end="end", exposure_per_year=True)
    study = opened(book, tmp_path, {"indexation.trend": "fitted"})
    assert study.tariff.trend.annual == pytest.approx(0, abs=0.03)


@pytest.mark.parametrize(("months", "cause"), [(6, "part_of_a_year"), (12, "season_or_trend")])
@pytest.mark.slow
def test_a_history_too_short_to_show_its_seasons_says_so(months, cause, tmp_path):
    rows = pd.DataFrame({"month": np.repeat(np.arange(1, months + 1), 40), "vehicles": 50.0})
    rows["segment"] = np.resize(["A", "B"], len(rows))
    rate = rows.segment.map(FREQUENCY) * np.where(rows.month <= 6, 1.4, 0.6)
    rows["amount"] = 50 * SIZE * rate * sizes(len(rows), np.random.default_rng(0), 0.1)
    rows["month"] = rows.month.map("2023-{:02}".format)
    study = {
        "data": {"policies": "policies.csv", "period_length": "month"},
        "columns": {"exposure": "vehicles", "period": "month", "loss": "amount"},
        "factors": ["segment"],
    }
    book = Book({"policies.csv": rows}, study, {}, {"A": 200.0, "B": 300.0})
    study = opened(book, tmp_path, NEXT_YEAR | {"indexation.trend": "fitted"})
    record = doubts(study).loc[cause]
    if months == 12:
        assert over_true_cost(book, study)["all"] * (1 + record.effect) == pytest.approx(
            1, abs=0.03
        )
    else:
        assert np.isnan(record.effect)


@pytest.mark.parametrize(
    ("keys", "ratio"),
    [({"data.recoveries": "flat"}, 0.84), ({"tariff.loadings.net_recoveries": False}, 1.0)],
)
@pytest.mark.slow
def test_recoveries_can_be_credited_flat_or_not_at_all(keys, ratio, tmp_path):
    book = late_recoveries()
    study = opened(book, tmp_path, STEADY | keys)
    assert over_true_cost(book, study)["A"] == pytest.approx(ratio, abs=0.01)


@pytest.mark.slow
def test_a_peril_is_given_its_own_inflation(tmp_path):
    book = inflation_by_peril()
    keys = STEADY | {"indexation.perils": {"injury": 0.1}}
    study = opened(book, tmp_path, keys)
    ratios, record = over_true_cost(book, study), doubts(study).loc["perils_after_common_year"]
    assert ratios["all"] == pytest.approx(1, abs=0.005)
    assert ratios["A"] * (1 + record.effect) == pytest.approx(1, abs=0.01)
    with pytest.raises(wb.InputError, match=r"`indexation\.perils` names 'theft'.*damage, injury"):
        opened(book, tmp_path, {"indexation.perils": {"theft": 0.1}}).check()


@pytest.mark.slow
def test_a_policy_limit_needs_claim_sizes(tmp_path):
    with pytest.raises(wb.InputError, match=r"policy_limit` is 4,000.*no claim sizes"):
        opened(three_year_terms(), tmp_path, {"large_claims.policy_limit": 4000}).assumptions()
