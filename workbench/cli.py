"""The `workbench` command. A user's mistake exits with status 2, and any other failure with 1.

A strict run whose price is in doubt exits with 3.
"""

import atexit
import errno
import gc
import json
import sys
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

from workbench._version import __version__
from workbench.errors import InputError, RunError, WorkbenchWarning
from workbench.words import counted, roughly

app = typer.Typer(
    help="From policy and claims files to a validated tariff and its report.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

_StudyFile = Annotated[Path, typer.Argument(metavar="STUDY.yaml")]
_Data = Annotated[Path | None, typer.Option(metavar="DIR", help="The folder of the data files.")]
_Out = Annotated[Path | None, typer.Option(metavar="DIR", help="By default, reports/<name>.")]
_Set = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a key, such as models.power=1.6."),
]
_Decimal = Annotated[str | None, typer.Option(help="The decimal mark: . or ,")]
_DateOrder = Annotated[str | None, typer.Option(help="dmy, mdy or ymd.")]
_Encoding = Annotated[str | None, typer.Option(help="Such as cp1250.")]
_Sheet = Annotated[str | None, typer.Option(help="The Excel sheet.")]
_Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler to run on.")
]
_Folder = Annotated[Path, typer.Option(metavar="DIR", help="The folder to write.")]


@app.callback(invoke_without_command=True)
def _options(
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    if version:
        print(__version__)
        raise typer.Exit


@app.command()
def run(
    study: _StudyFile,
    data: _Data = None,
    out: _Out = None,
    changes: _Set = None,
    strict: Annotated[
        bool, typer.Option("--strict", help="Exit with status 3 while the price is in doubt.")
    ] = False,
    scheduler: _Scheduler = None,
) -> None:
    """Run a study's notebooks, and publish its report and tariff."""
    _skip_slow_import()
    from workbench.publish.run import run_study
    from workbench.study.document.yaml_file import parse_overrides

    folder = run_study(study, data, out, parse_overrides(changes or ()), scheduler=scheduler)
    results = json.loads((folder / "results.json").read_text(encoding="utf-8"))
    written = "the report, the tariff" if "tariff" in results else "the report"
    print(f"Wrote {written} and the results to {folder}")
    doubts = _doubts(results)
    for doubt in doubts:
        print(doubt, file=sys.stderr if strict else sys.stdout)
    if strict and doubts:
        raise typer.Exit(3)


def _skip_slow_import() -> None:
    """jsonschema spends two seconds on this optional grammar of IRIs, which no notebook needs."""
    sys.modules.setdefault("rfc3987_syntax", None)  # type: ignore[arg-type]


def _doubts(results: dict[str, Any]) -> list[str]:
    """Why the price may be wrong: a level that the last period missed, and open assumptions."""
    level, doubts = results.get("level"), []
    if level and not level["supported"]:
        doubts.append(
            "The level is not yet supported: claims in the last period were "
            f"{level['estimate']:.0%} of those expected."
        )
    return doubts + [
        f"Assumed: {each['assumed']} Settle it with `{each['keys'][0]}`."
        for each in results.get("assumptions", ())
        if not each["confirmed"]
    ]


@app.command()
def check(
    study: _StudyFile,
    data: _Data = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the totals as JSON.")] = False,
    changes: _Set = None,
) -> None:
    """Check a study and its data, and print the files' totals. No model is fitted."""
    from workbench.study.ahead import run_seconds
    from workbench.study.assumptions import before_fitting, unconfirmed
    from workbench.study.current.in_force import notes_on_current
    from workbench.study.document.yaml_file import parse_overrides, plain
    from workbench.study.study import Study

    opened = Study.open(study, data, parse_overrides(changes or ()))
    totals = plain(opened.check())
    seconds, processes = run_seconds(opened)  # it plans the folds, which the data may not allow
    if as_json:
        print(json.dumps(totals, indent=2))
        return
    print(f"{study} is ready to run.")
    for name, total in totals.items():
        if total is not None:
            shown = f"{total:,.2f}".removesuffix(".00")
            print(f"  {name.replace('_', ' '):<12} {shown:>22}")
    print(f"A first run should take {roughly(seconds)} on {counted(processes, 'core')}.")
    if opened.triangles_alone:
        return
    for name, kinds in opened.portfolio.lines.items():
        counts = ", ".join(f"{count:,} {kind}" for kind, count in kinds.items())
        print(f"{name} has {sum(kinds.values()):,} lines: {counts}.")
    for note in (*opened.portfolio.notes, *notes_on_current(opened)):
        print(f"Note: {note.text}")
    for each in unconfirmed(opened, before_fitting(opened)):
        print(f"Assumed: {each.assumed} {each.evidence} {each.consequence}", end=" ")
        print(f"Settle it with `{each.keys[0]}`.")


@app.command()
def init(
    data_file: Annotated[Path | None, typer.Argument(metavar="[DATA_FILE]")] = None,
    claims: Annotated[Path | None, typer.Option(metavar="FILE", help="A claims file.")] = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The study's folder.")] = Path(),
) -> None:
    """Start a study: drafted from a file's columns, or else on simulated data."""
    from workbench.study.drafts.new_study import start_study

    path = start_study(out, data_file, claims)
    print(f"Wrote {path}. Read it, and then: workbench check {path}")


@app.command()
def quote(
    tariff: Annotated[Path, typer.Argument(metavar="TARIFF.json")],
    risks: Annotated[Path, typer.Argument(metavar="RISKS.csv")],
    out: Annotated[
        Path | None, typer.Option(metavar="QUOTES.csv", help="The file to write.")
    ] = None,
    explain: Annotated[
        int | None, typer.Option(metavar="ROW", help="Show one row's price, factor by factor.")
    ] = None,
    decimal: _Decimal = None,
    date_order: _DateOrder = None,
    encoding: _Encoding = None,
    sheet: _Sheet = None,
) -> None:
    """Price each risk in a file. The last four options settle a file that is ambiguous."""
    from workbench.tariff.quote_files import explain_file, quote_file

    reading = {"decimal": decimal, "date_order": date_order, "encoding": encoding, "sheet": sheet}
    if explain is not None:
        print(explain_file(tariff, risks, explain, **reading))
    elif out is None:
        raise InputError("Name the file to write with --out, or a row to show with --explain.")
    if out is None:
        return
    report = quote_file(tariff, risks, out, **reading)
    print(*report.messages, sep="\n", file=sys.stderr if report.failed else sys.stdout)
    if report.failed:
        raise typer.Exit(2)


@app.command()
def compare(
    old: Annotated[Path, typer.Argument(metavar="OLD.json")],
    new: Annotated[Path, typer.Argument(metavar="NEW.json")],
    risks: Annotated[Path, typer.Argument(metavar="RISKS.csv")],
    out: _Folder = Path("reports", "compare"),
    data: _Data = None,
    decimal: _Decimal = None,
    date_order: _DateOrder = None,
    encoding: _Encoding = None,
    sheet: _Sheet = None,
) -> None:
    """Compare two tariffs on a file of risks, or on the policies in force of a STUDY.yaml."""
    _skip_slow_import()
    from workbench.analysis.review.comparison import FAR
    from workbench.publish.review import run_comparison

    reading = {"decimal": decimal, "date_order": date_order, "encoding": encoding, "sheet": sheet}
    compared = run_comparison(old, new, risks, out, data, None, **reading)
    print(
        f"On {compared.compared:,} risks the total changes by {compared.change:+z.1%}, and "
        f"{compared.share_far:.0%} of them change by over {FAR:.0%}."
    )
    if left := len(compared.changes) - compared.compared:
        print(f"Left out, as a tariff cannot price them: {left:,}. Their `problem` says why.")
    print(f"Wrote the report and changes.csv to {out}")


@app.command()
def monitor(
    tariff: Annotated[Path, typer.Argument(metavar="TARIFF.json")],
    study: _StudyFile,
    out: _Folder = Path("reports", "monitor"),
    data: _Data = None,
    changes: _Set = None,
) -> None:
    """Set a study's new claims against a saved tariff, and say: keep, relevel or refit."""
    _skip_slow_import()
    from workbench.publish.review import run_monitor
    from workbench.study.document.yaml_file import parse_overrides

    results = run_monitor(tariff, study, out, data, parse_overrides(changes or ()))
    print(f"Verdict: {results['verdict']}. {results['reason']}")
    for each in results["assumed"]:
        print(f"Assumed: {each['text']}")
    print(f"Wrote the report and monitor.json to {out}")


@app.command()
def batch(
    grid: Annotated[Path, typer.Argument(metavar="GRID.yaml")],
    jobs: Annotated[int | None, typer.Option(min=1, help="Local processes to use.")] = None,
    scheduler: _Scheduler = None,
    data: _Data = None,
    out: _Out = None,
) -> None:
    """Run one study over a grid of settings, and compare the variants."""
    from workbench.publish.batch import run_batch

    if not run_batch(grid, jobs=jobs, scheduler=scheduler, data=data, out=out):
        raise typer.Exit(1)


@app.command()
def lab(
    study: Annotated[Path | None, typer.Argument(metavar="[STUDY.yaml]")] = None,
    data: _Data = None,
    port: Annotated[int | None, typer.Option(min=0, max=65535, help="By default, 8888.")] = None,
    browser: Annotated[bool, typer.Option(help="Open a web browser.")] = True,
    allow_root: Annotated[bool, typer.Option("--allow-root", help="Run even as root.")] = False,
) -> None:
    """Open a study's live page and notebooks in JupyterLab, or build a new study there."""
    from workbench.publish.lab import prepare, serve

    workspace = prepare(study, data)
    print(f"The notebooks are in {workspace.folder}", *workspace.notes, sep="\n", flush=True)
    serve(workspace, port, browser, allow_root)


@app.command()
def simulate(
    out: _Folder,
    companies: Annotated[int, typer.Option(help="Each gives about 6.7 rows.")] = 30_000,
    seed: Annotated[int, typer.Option(min=0)] = 1,
) -> None:
    """Write a simulated workers' compensation book, and a study of it."""
    from workbench.study.drafts.new_study import start_simulated

    print(f"Wrote simulated data, and the study {start_simulated(out, companies, seed)}")


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        # A console that lacks a character shows its code, and the command goes on.
        getattr(stream, "reconfigure", dict)(errors="backslashreplace")
    standard = warnings.formatwarning

    def in_plain_words(message: Any, category: type[Warning], *place: Any) -> str:
        ours = issubclass(category, WorkbenchWarning)
        return f"Warning: {message}\n" if ours else standard(message, category, *place)

    gc.set_threshold(20_000)  # importing makes many objects, and hardly any garbage
    atexit.register(gc.freeze)  # a last collection would take a second, and free nothing of use
    warnings.formatwarning = in_plain_words  # type: ignore[assignment]
    try:
        app(prog_name="workbench")
    except InputError as error:
        _stop(str(error), 2)
    except RunError as error:
        _stop(str(error), 1)
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            _stop(
                f"There is no room to write {error.filename or 'a file'} ({error.strerror}). Free "
                "some space, or set WORKBENCH_CACHE or --out to another disk.",
                1,
            )
        if error.filename is None:
            raise
        _stop(f"{error.filename}: {error.strerror}. Check the path, and that it is not in use.", 2)


def _stop(message: str, status: int) -> None:
    print(f"Error: {message}", file=sys.stderr)
    sys.exit(status)
