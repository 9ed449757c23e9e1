import errno
import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from pathlib import Path

import pytest

from workbench.errors import InputError, WorkbenchWarning
from workbench.publish import output

FIRST = {"report.pdf": "1", "notebooks/a.ipynb": "1", "notebooks/dropped.ipynb": "1"}
SECOND = {"report.pdf": "2", "notebooks/a.ipynb": "2", "notebooks/added.ipynb": "2"}


def publish(out, files):
    with output.scratch_folder(out) as scratch:
        for name, text in files.items():
            (scratch / "output" / name).parent.mkdir(parents=True, exist_ok=True)
            (scratch / "output" / name).write_text(text, encoding="utf-8")
        output.publish(scratch / "output", out, {"format": 1})


def held(out):
    found = (path for path in out.rglob("*") if path.is_file() and path.suffix != ".lock")
    files = {path.relative_to(out).as_posix(): path.read_text(encoding="utf-8") for path in found}
    return {name: text for name, text in files.items() if name != "manifest.json"}


def test_a_run_replaces_its_own_files_and_no_others(tmp_path):
    publish(tmp_path, FIRST)
    (tmp_path / "notebooks" / "mine.ipynb").write_text("mine", encoding="utf-8")
    publish(tmp_path, SECOND)
    assert held(tmp_path) == {**SECOND, "notebooks/mine.ipynb": "mine"}
    assert output.whole_manifest(tmp_path)["outputs"].keys() == SECOND.keys()


def test_an_edited_or_foreign_file_is_kept(tmp_path):
    publish(tmp_path, FIRST)
    for name in ("report.pdf", "notebooks/dropped.ipynb", "notebooks/added.ipynb"):
        (tmp_path / name).write_text("mine", encoding="utf-8")
    assert not output.whole_manifest(tmp_path)
    with pytest.warns(WorkbenchWarning, match="is kept as"):
        publish(tmp_path, SECOND)
    kept = ["report.kept-1.pdf", "notebooks/dropped.ipynb", "notebooks/added.kept-1.ipynb"]
    assert held(tmp_path) == {**SECOND, **dict.fromkeys(kept, "mine")}


def test_a_manifest_cannot_name_a_file_outside_its_folder(tmp_path):
    out, outside = tmp_path / "out", tmp_path / "outside.txt"
    outside.write_text("mine", encoding="utf-8")
    out.mkdir()
    listed = {"outputs": {"../outside.txt": output.checksum(outside)}}
    (out / "manifest.json").write_text(json.dumps(listed), encoding="utf-8")
    with pytest.warns(WorkbenchWarning, match="manifest.kept-1.json"):
        publish(out, FIRST)
    assert outside.exists()


def test_a_kill_before_any_rename_ends_in_one_whole_run(tmp_path, monkeypatch):
    """The folder is copied before each rename, which is what a kill there would leave."""
    out, moments = tmp_path / "out", count()
    publish(out, FIRST)
    with monkeypatch.context() as patch:
        for move in (Path.rename, Path.replace):

            def recorded(path, target, move=move):
                skip = shutil.ignore_patterns("*.lock")
                shutil.copytree(out, tmp_path / f"killed-{next(moments)}", ignore=skip)
                return move(path, target)

            patch.setattr(Path, move.__name__, recorded)
        publish(out, SECOND)
    states = []
    for killed in sorted(tmp_path.glob("killed-*")):
        assert (killed / "report.pdf").read_text(encoding="utf-8") in ("1", "2")
        with output.scratch_folder(killed):
            pass
        assert output.whole_manifest(killed)
        states.append(held(killed))
    assert states == [FIRST, SECOND, SECOND, SECOND, SECOND]


def test_runs_at_the_same_time_leave_one_whole_output(tmp_path):
    runs = [dict.fromkeys(FIRST, str(number)) for number in range(12)]
    with ThreadPoolExecutor(6) as pool:
        list(pool.map(lambda files: publish(tmp_path, files), runs))
    assert held(tmp_path) in runs
    assert output.whole_manifest(tmp_path)


def test_success_clears_a_failed_notebook_unless_it_was_edited(tmp_path):
    output.keep_partial(tmp_path, "a.ipynb", "as it ran")
    edited = output.keep_partial(tmp_path, "b.ipynb", "as it ran")
    edited.write_text("my notes", encoding="utf-8")
    publish(tmp_path, FIRST)
    assert held(tmp_path) == {**FIRST, f"failed/{edited.name}": "my notes"}


def test_a_file_in_place_of_the_folder_is_the_users_mistake(tmp_path):
    (tmp_path / "out").touch()
    with pytest.raises(InputError, match="a file has that name"):
        publish(tmp_path / "out", FIRST)


@pytest.mark.parametrize("held_open", ["report.pdf", "notebooks/a.ipynb", "manifest.json"])
def test_a_file_that_cannot_be_replaced_leaves_the_earlier_output_whole(
    held_open, tmp_path, monkeypatch
):
    publish(tmp_path, FIRST)
    (tmp_path / "notebooks" / "added.ipynb").write_text("mine", encoding="utf-8")
    before, replace = held(tmp_path), Path.replace

    def refusing(path, target):
        if target == tmp_path / held_open:
            raise PermissionError(errno.EACCES, "In use")
        return replace(path, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", refusing)
        with pytest.raises(InputError, match=f"{Path(held_open).name}: In use. Close it"):
            publish(tmp_path, SECOND)
    with output.scratch_folder(tmp_path):  # nothing is left for a later run to complete
        pass
    assert held(tmp_path) == before
    assert output.whole_manifest(tmp_path)["outputs"].keys() == FIRST.keys()


def test_an_output_keeps_its_mode_and_its_link(tmp_path):
    out, live = tmp_path / "out", tmp_path / "live.pdf"
    publish(out, FIRST)
    (out / "report.pdf").rename(live)
    (out / "report.pdf").symlink_to(live)
    (out / "notebooks" / "a.ipynb").chmod(0o640)
    publish(out, SECOND)
    assert ((out / "report.pdf").is_symlink(), live.read_text(encoding="utf-8")) == (True, "2")
    assert (out / "notebooks" / "a.ipynb").stat().st_mode & 0o777 == 0o640
