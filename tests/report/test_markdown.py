"""A user's Markdown in the report, against nbconvert's own rendering of it."""

import re

import pytest
from bs4 import BeautifulSoup
from nbconvert.filters import markdown2html_mistune
from publish.tiny import markdown, notebook, pdf_pages

from workbench.report.exporters import HTMLReportExporter, PDFReportExporter

TABLE = "| Zone | Rate |\n|---|---|\n| A | 1.00 |\n| B | 1.20 |\n| C | 1.45 |"
STYLED = (
    "| Area (m<sup>2</sup>) | Limit<br>2025 |\n|--:|:--|\n| 10<sup>6</sup> | 100<br>200 |\n"
    "| x<sub>1</sub>5 | ~~1.20~~ 1.35 |\n| **Total** | *3* `a<b` |"
)
TEXTS = [
    "Ages 18~25 and 26~35, and a loss ratio of ~60% (was ~55%).",
    "Variance mu^p and phi^2, or 2^10^.",
    "Split 1:100:200 :smile: at 10:30.",
    'From 2019--2021 --- "quoted", it\'s so... (c) 1/2 #a--$b\\é-?',
    "A note[^1] and [a span]{.red} and `code`{=html}.\n\n::: warning\nFenced\n:::",
    "(a) first\n(b) second\n\n3. third\n4. fourth",
    "snake_case_name, 2*3*4, ~~gone~~, a\\*b, AT&T &amp; 1 < 2, ==marked==",
    "One line  \ntwo<br>3\nand H<sub>2</sub>O at 10<sup>3</sup>",
    "- outer\n    - inner 1\n    - inner 2\n- last",
    "> quoted\n> twice\n\n    indented ~code~\n\n```python\nx = 2**3\n```",
    "---\ntitle: none\n\ntext",
    "<details><summary>1</summary>2</details>",
    "<table><tr><td><p>1</p><p>2</p></td><td><strike>3</strike>4</td></tr></table>",
    TABLE,
    f"Before it:\n\n{TABLE}\n\nAfter it.",
    STYLED,
    "## Per m<sup>2</sup> {#name}",
]
_SAME = {"strong": "b", "em": "i", "del": "s", "strike": "s"}


def as_read(html):
    """The words that a reader sees, with the styles that change what they mean."""
    soup = BeautifulSoup(str(html), "html.parser")
    for own in soup.select("figcaption, .number, .anchor-link"):
        own.extract()
    for tag in soup.find_all(True):
        name = _SAME.get(tag.name, tag.name)
        if name in ("b", "i", "s", "sub", "sup", "td", "th", "li"):
            tag.insert(0, f"«{name} "), tag.append("»")
        elif re.fullmatch("br|p|div|summary|h[1-6]|pre|tr", name):
            tag.insert_before(" "), tag.insert_after(" ")
    return re.sub(r"\s*([«»])\s*", r"\1", " ".join(soup.get_text().split()))


@pytest.fixture(scope="module")
def exported():
    cells = [markdown(text) for each in TEXTS for text in ("NEXT", each)]
    source = notebook(markdown("# Title"), *cells, markdown("NEXT"))
    html = BeautifulSoup(HTMLReportExporter().from_notebook_node(source)[0], "html.parser")
    pieces = re.split(r'<div class="prose"><p>NEXT</p></div>', str(html.main))[1:-1]
    pdf = " ".join(pdf_pages(PDFReportExporter().from_notebook_node(source)[0]))
    return dict(zip(TEXTS, zip(pieces, pdf.split("NEXT")[1:-1], strict=True), strict=True))


@pytest.mark.parametrize("text", TEXTS, ids=range(len(TEXTS)))
def test_the_html_reads_as_in_jupyter(exported, text):
    assert as_read(exported[text][0]) == as_read(markdown2html_mistune(text))


@pytest.mark.parametrize("text", TEXTS[:4], ids=range(4))
def test_the_pdf_has_a_sentence_as_it_was_typed(exported, text):
    assert exported[text][1].split() == text.split()


def test_the_pdf_has_a_tables_last_row_and_keeps_its_lines_apart(exported):
    assert exported[TABLE][1].split()[-2:] == ["C", "1.45"]
    assert {"100", "200"} <= set(exported[STYLED][1].split())
    cells = BeautifulSoup(exported[STYLED][0], "html.parser").select("th")
    assert [cell.get("class") for cell in cells] == [["r"], None]
