import numpy as np
import pandas as pd
import pytest

from workbench.study import cache
from workbench.study.cache import cached


@pytest.mark.parametrize("damage", ["zeroed", "cut", "swapped"])
def test_a_damaged_entry_is_rebuilt(damage, tmp_path, monkeypatch):
    monkeypatch.setenv("WORKBENCH_CACHE", str(tmp_path))
    cached("ours", lambda: np.ones(5_000))
    cached("other", lambda: np.zeros(5_000))
    entry = tmp_path / "stages" / "ours.pickle"
    whole = entry.read_bytes()
    damaged = {
        "zeroed": whole[:8192] + bytes(4096) + whole[12288:],
        "cut": whole[:8192],
        "swapped": entry.with_stem("other").read_bytes(),
    }
    entry.write_bytes(damaged[damage])
    assert cached("ours", lambda: np.ones(5_000))[0].sum() == 5_000
    assert cached("ours", lambda: pytest.fail("the rebuilt entry is not used"))[0].sum() == 5_000


@pytest.mark.parametrize("mapped_from", [0, 2**40])
def test_large_arrays_come_back_whole_and_a_change_to_one_is_not_stored(
    mapped_from, tmp_path, monkeypatch
):
    monkeypatch.setenv("WORKBENCH_CACHE", str(tmp_path))
    monkeypatch.setattr(cache, "_MAPPED", mapped_from)
    key, numbers = "ours", np.arange(300_001.0)
    table = pd.DataFrame({"x": numbers, "name": pd.array(numbers.astype(str), dtype="str")})
    stored = table, np.asfortranarray(np.outer(numbers, [1, 2])), np.ones(2**20 + 1, dtype=np.int8)
    seconds = cached(key, lambda: stored)[1]
    for _ in range(2):
        (frame, matrix, odd), took = cached(key, list)
        assert frame.equals(table) and took == seconds == cache.seconds(key)
        assert np.array_equal(matrix, stored[1]) and np.array_equal(odd, stored[2])
        assert matrix.flags.aligned
        matrix[:] = 0


def test_one_damaged_byte_of_a_large_array_is_found(tmp_path, monkeypatch):
    monkeypatch.setenv("WORKBENCH_CACHE", str(tmp_path))
    key = "ours"
    cached(key, lambda: np.zeros(2**18))
    entry = tmp_path / "stages" / f"{key}.pickle"
    entry.write_bytes(entry.read_bytes()[:-1] + b"\1")
    assert cached(key, lambda: "again")[0] == "again"


def test_entries_larger_than_the_limit_stay_until_there_are_many(tmp_path, monkeypatch):
    monkeypatch.setenv("WORKBENCH_CACHE", str(tmp_path))
    monkeypatch.setattr(cache, "_SIZE_LIMIT", 100)
    for number in range(12):
        cached(f"entry {number:02}", lambda: bytes(1_000))
        assert len(list(tmp_path.glob("stages/*.pickle"))) == min(number + 1, 8)
