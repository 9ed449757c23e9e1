import numpy as np
import pytest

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
    assert cached("ours", lambda: np.ones(5_000)).sum() == 5_000
    assert cached("ours", lambda: pytest.fail("the rebuilt entry is not used")).sum() == 5_000
