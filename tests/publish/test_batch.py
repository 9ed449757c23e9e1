import json
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest
from bs4 import BeautifulSoup
from publish.tiny import pdf_pages, quiet, wait_for_end, write_notebook, write_study
from pypdf import PdfReader

from tools.refresh_notebooks import ROOT
from workbench import Study
from workbench.errors import InputError
from workbench.publish.batch import run_batch
from workbench.publish.grid import read_grid, short_names

GRID = "study: tiny.yaml\nnotebooks: []\ngrid: {seed: [1, 2]}\n"
# With a file called "stall", the first kernel to get here says who it is, and waits to be killed.
OWN = """\
import os, pathlib, time
try:
    os.rename("stall", "stalled")
except FileNotFoundError:
    pass
else:
    pathlib.Path("pid").write_text(str(os.getpid()))
    time.sleep(600)"""


def write_grid(folder, text=GRID):
    write_study(folder, "notebooks: [own.ipynb]\n")
    write_notebook(folder / "own.ipynb", OWN)
    (folder / "grid.yaml").write_text(text, encoding="utf-8")
    return folder / "grid.yaml"


def variants_in(out):
    return json.loads((out / "results.json").read_bytes())["variants"]


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    grid = write_grid(tmp_path_factory.mktemp("batch"))
    assert run_batch(grid, jobs=2, out=grid.parent / "out", progress=quiet)
    return grid


def test_each_variant_has_its_output_and_a_row_in_the_comparison(local):
    out = local.parent / "out"
    variants = variants_in(out)
    assert [variant["name"] for variant in variants] == ["seed = 1", "seed = 2"]
    ginis = [variant["results"]["holdout"]["glm"]["gini"] for variant in variants]
    assert ginis[0] != ginis[1]
    alone = Study.open(local.parent / "tiny.yaml", overrides={"seed": 2})
    assert ginis[1] == alone.validation.holdout["glm"]["gini"]
    html = (out / "report.html").read_text(encoding="utf-8")
    for text in (html, " ".join(pdf_pages((out / "report.pdf").read_bytes()))):
        assert "2 of 2" in text and "Indicated rate change" in text
        assert all(f"{gini:.1%}" in text for gini in ginis)
    assert all((out / variant["folder"] / "report.pdf").is_file() for variant in variants)


def test_the_comparison_names_and_links_the_variants_and_compares_their_premiums(local):
    out = local.parent / "out"
    folders = [variant["folder"] for variant in variants_in(out)]
    page = BeautifulSoup((out / "report.html").read_bytes(), "html.parser")
    links = {tag.get_text(): tag["href"] for tag in page.select("ul a")}
    assert links == {f"seed = {n}": f"./{f}/report.html" for n, f in enumerate(folders, 1)}
    notes = (
        note for page in PdfReader(out / "report.pdf").pages for note in page.annotations or ()
    )
    targets = {note.get_object().get("/A", {}).get("/URI") for note in notes}
    assert {f"./{folder}/report.pdf" for folder in folders} <= targets
    assert "Variant 1" not in page.get_text() and "Risks that move over 10%" in page.get_text()
    premiums = json.loads((out / "results.json").read_bytes())["premiums"]
    assert (premiums["against"], list(premiums["variants"])) == ("seed = 1", ["seed = 2"])


@pytest.mark.slow
def test_a_batch_resumes_and_a_failed_variant_stops_no_other(local):
    out = local.parent / "out"
    earlier = variants_in(out)
    (out / earlier[1]["folder"] / "tariff.json").unlink()
    longer = local.with_name("longer.yaml")
    listed = "[{name: typo, set: {factors: [regoin]}}, {set: {seed: 1}}, {set: {seed: 2}}]"
    longer.write_text(f"study: tiny.yaml\nnotebooks: []\nvariants: {listed}", encoding="utf-8")
    told = []
    try:
        assert not run_batch(longer, jobs=1, out=out, progress=lambda step, _: told.append(step))
        assert {"seed = 1: up to date", "seed = 2: done"} <= set(told)
        failed, *others = variants_in(out)
        assert failed["status"] == "failed" and "regoin" in failed["error"]
        assert others == earlier
        pdf = " ".join(pdf_pages((out / "report.pdf").read_bytes()))
        assert "Variant “typo” failed" in pdf and "regoin" in pdf
    finally:
        assert run_batch(local, out=out, progress=quiet)


@pytest.mark.slow
def test_a_cluster_gives_the_same_numbers_though_a_worker_is_killed(local, tmp_path, monkeypatch):
    from distributed import LocalCluster

    monkeypatch.setenv("WORKBENCH_CACHE", str(tmp_path / "cache"))  # so that it computes them
    grid, marker = write_grid(tmp_path), tmp_path / "pid"
    (tmp_path / "stall").touch()
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=0, **options) as cluster, ThreadPoolExecutor(1) as pool:
        address = cluster.scheduler_address
        command = [sys.executable, "-m", "distributed.cli.dask_worker", address, "--nthreads=1"]
        command += ["--no-nanny", "--no-dashboard", "--host=127.0.0.1"]
        workers = [subprocess.Popen(command, cwd=tmp_path, env=os.environ) for _ in range(2)]
        try:
            cluster.wait_for_workers(2, timeout=120)
            batch = pool.submit(run_batch, grid, None, address, None, tmp_path / "out", quiet)
            while not (marker.exists() and marker.stat().st_size):
                assert not batch.done(), batch.result()
                time.sleep(0.1)
            kernel = psutil.Process(int(marker.read_bytes()))
            ancestors = {process.pid for process in kernel.parents()}
            (busy,) = (worker for worker in workers if worker.pid in ancestors)
            busy.kill()
            assert batch.result(timeout=600)
            wait_for_end(kernel)
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    assert variants_in(tmp_path / "out") == variants_in(local.parent / "out")


def test_listed_variants_are_crossed_with_the_grid(tmp_path):
    text = GRID + "set: {name: n}\nvariants: [{name: ../a}, {name: ../A, notebooks: [6]}]"
    _, variants = read_grid(write_grid(tmp_path, text))
    assert [variant.overrides for variant in variants] == 2 * [
        {"name": "n", "seed": 1},
        {"name": "n", "seed": 2},
    ]
    assert [variant.notebooks for variant in variants] == [(), (), ("6",), ("6",)]
    folders = {variant.folder for variant in variants}
    assert len(folders) == 4 and not any("/" in name or "." in name for name in folders)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("study: tiny.yaml\ngird: {seed: [1]}", "Did you mean 'grid'"),
        ("study: tiny.yaml", "give `grid`, `variants` or both"),
        ("study: tiny.yaml\ngrid: {sede: [1, 2]}", "Did you mean 'seed'"),
        ("study: tiny.yaml\ngrid: {seed: [1, 1]}", "two variants are called"),
        ("study: tiny.yaml\ngrid: {seed: [1]}\nset: {seed: 2}", "under both"),
        ("study: tiny.yaml\ngrid: {seed: [1]}\nnotebooks: [06_validaton]", "06_validation"),
        ("study: absent.yaml\ngrid: {seed: [1]}", "absent.yaml"),
    ],
)
def test_a_mistake_in_the_batch_file_stops_it_at_once(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        run_batch(write_grid(tmp_path, text), out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_every_variant_of_the_example_is_a_valid_study():
    grid, variants = read_grid(ROOT / "params" / "workers_comp_grid.yaml")
    studies = [Study.open(ROOT / "params" / grid.study, None, each.overrides) for each in variants]
    assert len({study.fingerprint() for study in studies}) == 6
    assert short_names(variants)[0] == "threshold = 50000; power = 1.5"
    assert short_names(variants[:2]) == ["power = 1.5", "power = 1.7"]
