"""Small simulated books, with every kind of rating column, for whole-study tests."""

import numpy as np
import pandas as pd

from workbench import Study

STUDY = """
data: {policies: book.csv}
columns: {exposure: years, loss: paid, claim_count: claims, id: firm, period: year}
factors: [use, cover]
continuous: [age]
spatial: {area: town, longitude: east, latitude: north}
hierarchy: [sector, trade]
validation: {folds: 2, replicates: 300}
"""


def make_book(seed=0, firms=900, years=3, signal=1.0):
    """With a `signal` of 0 every row has the same expected loss cost."""
    random = np.random.default_rng(seed)
    trade, town = random.integers(24, size=firms), random.integers(36, size=firms)
    use, age = random.integers(3, size=firms), random.integers(18, 70, firms)
    effect = 0.5 * random.normal(size=24)[trade] + 0.3 * random.normal(size=6)[trade // 4]
    effect += 0.5 * use - (age - 44) / 40 + (town % 6) / 7
    frequency = 0.4 * np.exp(signal * (effect - effect.mean()))
    firm = pd.DataFrame(
        {
            "firm": [f"F{number}" for number in range(firms)],
            "sector": [f"S{number}" for number in trade // 4],
            "trade": [f"T{number}" for number in trade],
            "use": np.array(["home", "shop", "works"])[use],
            "cover": random.choice(["basic", "full"], firms),
            "age": age,
            "town": [f"Town {number}" for number in town],
            "east": 4 + (town % 6) / 5,
            "north": 50 + (town // 6) / 5,
            "truth": 1000 * frequency,
        }
    )
    book = pd.concat([firm.assign(year=2020 + n) for n in range(years)], ignore_index=True)
    book["years"] = random.uniform(0.5, 2, len(book))
    book["claims"] = random.poisson(book["truth"] / 1000 * book["years"])
    book["paid"] = random.gamma(0.8 * book["claims"], 1250).round(2) + book["claims"]
    book["charged"] = 1400 * book["years"] * np.where(book["use"] == "works", 1 + signal, 1)
    return book


def open_study(folder, book, overrides=None, text=STUDY):
    path = folder / "book.yaml"
    path.write_text(text, encoding="utf-8")
    return Study.open(path, overrides=overrides, tables={"book.csv": book})
