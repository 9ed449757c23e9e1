import base64
import io
import re
import shutil
import subprocess
import sys
from pathlib import Path

import matplotlib
import nbformat
import numpy as np
import pandas as pd
import pytest
from bs4 import BeautifulSoup
from publish.tiny import markdown, notebook, pdf_pages, showing, squeezed
from pypdf import PdfReader

from workbench.errors import InputError, WorkbenchWarning
from workbench.report.assembly import Chapter, numbered, study_report
from workbench.report.exporters import HTMLReportExporter, PDFReportExporter
from workbench.report.html import to_html
from workbench.report.parts import Report, ReportPart, TitlePage, read_image
from workbench.report.pdf import to_pdf
from workbench.views.blocks import Blocks, Bullets, Figure, Heading, KeyFigures, Table, Text
from workbench.views.presentation import style

AWKWARD = "<script>#a $b$ _c_ *d* @e \\f \"g\" 'h' =1+1 ] // -- é Ωμ"
SENTENCE = "The tariff is fitted on the training rows and scored once on the others. "


def drawing(label="line", height=2.2):
    figure, ax = style.figure(height=height)
    ax.plot([1, 2], label=label)
    style.legend(ax)
    return figure


def export(*cells, **options):
    source = notebook(*cells)
    html, _ = HTMLReportExporter(**options).from_notebook_node(source)
    pdf, _ = PDFReportExporter(**options).from_notebook_node(source)
    return BeautifulSoup(html, "html.parser"), pdf


def placed_text(pdf):
    """The page, the left edge and the height above the foot of each run of text, in points."""
    found = []
    for number, page in enumerate(PdfReader(io.BytesIO(pdf)).pages):

        def visit(text, matrix, position, *_, number=number):
            if text.strip():
                x = matrix[0] * position[4] + matrix[4]
                found.append((number, x, matrix[3] * position[5] + matrix[5], text))

        page.extract_text(visitor_text=visit)
    return found


@pytest.fixture(scope="module")
def any_notebook():
    png = base64.b64encode(style.to_png(drawing(), dpi=40)).decode()
    frame = pd.DataFrame([[1.5, 2]], columns=pd.MultiIndex.from_product([["top"], ["<x>", "y"]]))
    printed = showing({"text/plain": "[<matplotlib.lines.Line2D at 0x7f>]"})
    printed.outputs += [
        nbformat.v4.new_output("stream", name="stdout", text="10%\r\x1b[1mprinted <b>\x1b[0m\n"),
        nbformat.v4.new_output("stream", name="stderr", text="UserWarning: stray\n"),
    ]
    return notebook(
        markdown("# My paper\nWith *stress* and $A \\cap B \\otimes C \\odot D$."),
        markdown("## One\n\\begin{align}\na &= \\langle b \\rangle\n+ c\n\\end{align}"),
        markdown("## Two\n![Attached](attachment:a)", attachments={"a": {"image/png": png}}),
        markdown("## Three\n![far](https://example.invalid/a.png) <script>alert(1)</script>"),
        markdown("## Four\n<p onclick='x()'>Raw</p>\n\n```{=typst}\n#panic()\n```"),
        markdown("Gone", metadata={"tags": ["remove-cell"]}),
        showing({"image/png": png}, {"image/svg+xml": style.to_svg(drawing("in the svg"))}),
        showing({"text/html": frame.to_html()}, {"text/latex": "$\\frac{1}{2}$"}),
        showing({"text/markdown": "**computed**"}, {"text/plain": "0.125"}),
        printed,
    )


@pytest.mark.slow
def test_any_notebook_exports_from_the_command_line(any_notebook, tmp_path):
    nbformat.write(any_notebook, tmp_path / "any.ipynb")
    for kind in ("html", "pdf"):
        command = [sys.executable, "-m", "nbconvert", "--to", f"workbench_{kind}", "any.ipynb"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0 and "Warning" not in done.stderr, done.stderr
    page = BeautifulSoup((tmp_path / "any.html").read_bytes(), "html.parser")
    pdf = " ".join(pdf_pages((tmp_path / "any.pdf").read_bytes()))
    for text in (" ".join(page.main.get_text(" ").split()), pdf):
        for shown in ("My paper", "Figure 1. Attached", "Figure 3", "Table 1", "top <x>", "Raw"):
            assert shown in text
        for shown in ("computed", "0.125", "printed <b>", "∩", "⊗", "⊙", "⟨"):
            assert shown in text
        assert "#panic()" in text  # shown as code, as in Jupyter, and never run
        for hidden in ("secret_code", "stray", "Gone", "alert", "Line2D", "10%"):
            assert hidden not in text
    assert "in the svg" in pdf and "Page 1 of" in pdf
    assert len(page.find_all("math")) == 3
    assert not page.find("script") and not page.find(onclick=True)
    assert all(tag["src"].startswith("data:") for tag in page.find_all(src=True))
    assert all(page.find(id=link["href"][1:]) for link in page.select("nav a"))


def test_the_html_makes_no_request_fits_a_phone_and_marks_a_place(any_notebook, tmp_path, require):
    from playwright.sync_api import sync_playwright

    wide = Table(pd.DataFrame(np.full((2, 14), 1e9)), "x" * 200)
    source = notebook(*any_notebook.cells, showing(wide))
    path = tmp_path / "report.html"
    path.write_text(HTMLReportExporter().from_notebook_node(source)[0], encoding="utf-8")
    with sync_playwright() as driver:
        own = Path(driver.chromium.executable_path)
        program = str(own) if own.exists() else shutil.which("chromium")
        require(program, "Chromium is not installed")
        browser = driver.chromium.launch(executable_path=program)
        page = browser.new_page(viewport={"width": 360, "height": 700})
        requests = []
        page.on("request", lambda request: requests.append(request.url))
        page.goto(path.as_uri())
        assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
        assert page.locator("nav.top").is_visible()

        sections = [nbformat.v4.new_markdown_cell(f"# {n}" + "\n\nText." * 40) for n in "ABCD"]
        html = HTMLReportExporter().from_notebook_node(nbformat.v4.new_notebook(cells=sections))[0]
        page.set_viewport_size({"width": 1280, "height": 700})
        page.set_content(html)
        page.locator("nav.side a").nth(2).click()
        shaded = "link => +(getComputedStyle(link).backgroundColor != 'rgba(0, 0, 0, 0)')"
        marks = f"[...document.querySelectorAll('nav.side a')].map({shaded}).join('')"
        page.wait_for_function(f"() => {marks} == '0010'")
        browser.close()


def test_text_stays_text_in_every_block():
    blocks = Blocks(
        Heading(AWKWARD),
        Text(AWKWARD),
        Bullets([AWKWARD]),
        KeyFigures({AWKWARD: "1"}),
        Table(pd.DataFrame({AWKWARD: [AWKWARD]}), AWKWARD),
        Figure(drawing("_legend $x$ <Ω>"), AWKWARD),
    )
    page, pdf = export(showing(blocks), title=AWKWARD, author=AWKWARD)
    assert page.main.get_text().count(AWKWARD) == 10
    assert not page.find("script")
    text = squeezed(pdf_pages(pdf)[0])
    assert text.count(squeezed(AWKWARD)) == 10
    assert "_legend$x$<Ω>" in text


def test_what_typst_rejects_becomes_text_and_the_report_survives():
    broken = ReportPart(kind="prose", text="the formula", typst="$no_such_symbol$")
    with pytest.warns(WorkbenchWarning, match="'the formula' as plain text"):
        pdf = to_pdf(
            Report(
                TitlePage(title="Title"),
                [],
                [broken, ReportPart(kind="text", text="Ж אב عر the rest")],
            )
        )
    assert re.search("the formula.*the rest", pdf_pages(pdf)[0])


def test_code_is_shown_on_request():
    page, pdf = export(showing(), show_code=True)
    assert "secret_code()" in page.get_text() and "secret_code()" in pdf_pages(pdf)[0]


def test_an_empty_notebook_and_an_empty_table_export():
    assert len(pdf_pages(export()[1])) == 1
    empty = Blocks(Table(pd.DataFrame(), "Nothing"), Table(pd.DataFrame({"a": []}), "No rows"))
    assert "Table 2. No rows" in pdf_pages(export(showing(empty))[1])[0]


def test_a_report_has_a_summary_page_then_sections_then_appendices():
    long = Table(pd.DataFrame({"Level": [f"L{i}" for i in range(300)]}), "Levels", rest="t.xlsx")
    short = Table(pd.DataFrame({"a": [1]}), "Short")
    logo = read_image(style.to_png(drawing(), dpi=20))
    report = study_report(
        TitlePage(title="Title", author="Writer", organization="Mutual", logo=logo, paper="letter"),
        [Chapter("09_summary", notebook(markdown("# Summary\nThe finding.")))],
        [
            Chapter("01", notebook(markdown("# Data\n## Rows"), showing(long, short))),
            Chapter("my_checks", notebook(showing(short))),
        ],
        [Chapter("10_appendix", notebook(markdown("# Methods"), showing(short)))],
    )
    assert [f"{part.number} {part.text}" for part in report.contents] == [
        *("1 Data", "1.1 Rows", "2 My checks", "A Methods", "B Detailed tables")
    ]
    pdf = to_pdf(report)
    pages = pdf_pages(pdf)
    assert re.search("Mutual.*Title.*Writer.*Summary The finding.*Contents", pages[0])
    first = PdfReader(io.BytesIO(pdf)).pages[0]
    assert first.mediabox.width == 612 and len(first.images) == 1
    for text in (" ".join(pages), BeautifulSoup(to_html(report), "html.parser").get_text(" ")):
        text = squeezed(text)
        assert "Levels:seeTableB.1intheappendix" in text
        assert "Table2.Short" in text and "TableA.1.Short" in text
        assert "L119" in text and "L120" not in text and "allareint.xlsx" in text


@pytest.mark.parametrize("line_end", "\n\v\x85\u2028")
def test_a_row_grows_with_any_line_end_in_a_cell(line_end):
    rows = [[f"upper{line_end}lower", "1"], ["next", "2"]]
    looks = {"flush_right": [False, True], "bold": [False, False]}
    table = ReportPart(kind="table", items=["Name", "Rate"], rows=rows, **looks)
    placed = placed_text(to_pdf(numbered(TitlePage(title="T"), [], [table], [])))
    lower, following = (next(y for *_, y, text in placed if w in text) for w in ("lower", "next"))
    assert lower - following > 9


def test_a_wide_table_with_long_names_stays_inside_the_margins():
    frame = pd.DataFrame(1e9 + np.arange(60).reshape(3, 20), index=["n" * 150, SENTENCE * 3, "c"])
    _, pdf = export(showing(Table(frame.add_prefix("A long heading "), "Wide")))
    text = "".join(pdf_pages(pdf))
    assert all(f"1,000,000,0{number:02}" in text for number in range(60))
    assert "n" * 150 in squeezed(text)
    assert all(62 <= x <= 510 for _, x, _, _ in placed_text(pdf))


def test_text_moves_up_so_that_no_page_is_left_half_empty():
    blocks = []
    for number in range(8):
        figure = Figure(drawing(height=3.2 + number % 3 * 0.7), "Drawn")
        blocks += [Heading(f"Part {number}"), Text(SENTENCE * 4), figure, Text(SENTENCE * 5)]
    _, pdf = export(showing(*blocks))
    placed = [(page, y) for page, _, y, _ in placed_text(pdf) if y > 60]
    lowest = [min(y for on, y in placed if on == page) for page in range(placed[-1][0])]
    assert len(lowest) >= 4 and max(lowest) < 842 * 0.38
    assert re.findall(r"Figure (\d)", " ".join(pdf_pages(pdf))) == list("12345678")


def test_a_script_that_the_fonts_lack_warns_until_a_font_is_added():
    with pytest.warns(WorkbenchWarning, match=r"保 \(U\+4FDD\).*report\.fonts"):
        export(showing(Text("保険 Жש ع")))
    cell = showing(Figure(drawing("level \U0001d5d4 ぁ"), "Drawn"))
    with pytest.warns(WorkbenchWarning, match=r"ぁ.*report\.fonts"):
        export(cell)
    fonts = Path(matplotlib.get_data_path()) / "fonts" / "ttf"
    if (every_script := fonts / "LastResortHE-Regular.ttf").exists():  # from Matplotlib 3.11
        export(cell, fonts=[str(fonts / "STIXGeneral.ttf"), str(every_script)])
    with pytest.raises(InputError, match=r"report\.fonts.*is not a font"):
        export(cell, fonts=[__file__])
