"""A stage that read a key without declaring it would be answered from a stale cache entry."""

import pkgutil
from importlib import import_module

import numpy as np
import pytest
from publish.tiny import write_study
from threadpoolctl import threadpool_limits

import workbench as wb
from workbench import analysis, study
from workbench._section import Section
from workbench.data.target import Target
from workbench.study.stage import STAGES, Stage

for package in (study, analysis):
    for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
        import_module(module.name)

ARGUMENTS = dict.fromkeys(["final", "tables", "experience", "decomposition"], ("glmm",))
ARGUMENTS["fold structure"] = (Target("loss_cost", "tweedie", 1.5), True)
ARGUMENTS["record of the fit"] = ("glmm", False)
ARGUMENTS["assumptions of the fit"] = ("glmm",)
ARGUMENTS["fold"] = (0,)
ARGUMENTS["families"] = ("frequency",)
ARGUMENTS["plainer tariffs"] = ("graduated",)


def keys_read(stage, opened, monkeypatch):
    """The dotted keys that a stage's own function reads, with those of the stages that it calls."""
    settings, read, depth = opened.settings, set(), [0]
    blocks = {id(block): f"{name}." for name, block in settings if isinstance(block, Section)}
    blocks[id(settings)] = ""
    call = Stage.__call__

    def watched(self, name):
        value = object.__getattribute__(self, name)
        is_key = id(self) in blocks and name in type(self).model_fields
        if is_key and not depth[0] and id(value) not in blocks:
            read.add(blocks[id(self)] + name)
        return value

    def called(self, *arguments, **named):
        if not depth[0]:
            read.update(self.keys)
        depth[0] += 1
        try:
            return call(self, *arguments, **named)
        finally:
            depth[0] -= 1

    with monkeypatch.context() as patch:
        patch.setenv("WORKBENCH_JOBS", "1")
        patch.setattr(Section, "__getattribute__", watched, raising=False)
        patch.setattr(Stage, "__call__", called)
        stage.function(opened, *ARGUMENTS.get(stage.name, ()))
    return read


def undeclared(stage, opened, monkeypatch):
    read = keys_read(stage, opened, monkeypatch)
    return {key for key in read if not {key, key.partition(".")[0]} & stage.keys}


@pytest.mark.parametrize("name", sorted(STAGES))
def test_a_stage_reads_only_what_it_declares(name, small_study, monkeypatch):
    assert undeclared(STAGES[name], wb.Study.open(small_study.path), monkeypatch) == set()


def test_an_undeclared_key_or_stage_is_noticed(small_study, monkeypatch):
    def careless(opened):
        return opened.settings.report.title, opened.holdout, opened.settings.seed

    stage = Stage("careless", careless, STAGES["rated portfolio"].keys | {"seed"}, stored=False)
    found = undeclared(stage, wb.Study.open(small_study.path), monkeypatch)
    assert found == {"report.title", "validation.holdout"}


def test_a_stored_sum_has_the_same_digits_in_any_process(tmp_path):
    x = np.random.default_rng(1).normal(size=1_000_001)
    opened, sums = wb.Study.open(write_study(tmp_path)), set()
    for threads in (1, 2):
        summed = Stage(f"sum on {threads}", lambda _: float(x @ np.exp(x)), frozenset(), True)
        with threadpool_limits(threads):
            sums.add(summed(opened))
    assert len(sums) == 1
