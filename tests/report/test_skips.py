from workbench.report.assembly import Chapter, study_report, without_empty_sections
from workbench.report.parts import ReportPart, TitlePage
from workbench.views.blocks import METADATA_KEY, Blocks, Heading, Skipped, Text

NO_COUNTS = ReportPart(
    kind="skipped", text="The study has no counts, so there is no frequency.", cause="no counts"
)


def heading(text, level):
    return ReportPart(kind="heading", text=text, level=level)


def texts(*parts):
    return [part.text for part in without_empty_sections(list(parts))]


def test_an_empty_part_leaves_one_line_at_the_end_and_the_others_keep_their_method():
    assert texts(
        *(heading("Chapter", 1), ReportPart(kind="prose", text="question")),
        *(heading("Counts", 2), ReportPart(kind="prose", text="Poisson"), NO_COUNTS),
        *(
            heading("Power", 2),
            ReportPart(kind="prose", text="Tweedie"),
            ReportPart(kind="text", text="1.6"),
        ),
        *(heading("Sizes", 2), NO_COUNTS),
    ) == ["Chapter", "question", "Power", "Tweedie", "1.6", NO_COUNTS.text]


def test_an_empty_chapter_gives_each_cause_once():
    assert texts(
        *(
            heading("Chapter", 1),
            ReportPart(kind="prose", text="question"),
            heading("Counts", 2),
            NO_COUNTS,
        ),
        *(
            heading("Sizes", 2),
            ReportPart(
                kind="skipped", text="No severity: the study has no counts.", cause="no counts"
            ),
        ),
        ReportPart(kind="skipped", text="No map: there are no coordinates."),
    ) == ["Chapter", f"{NO_COUNTS.text} No map: there are no coordinates."]


def test_prose_alone_is_kept():
    assert texts(heading("Methods", 1), ReportPart(kind="prose", text="all")) == ["Methods", "all"]


def test_a_section_with_no_input_is_one_line_ahead_of_the_others_and_takes_no_number():
    def chapter(title, block):
        outputs = [
            {"output_type": "display_data", "data": data, "metadata": {METADATA_KEY: about}}
            for data, about in Blocks(Heading(title, 1), block).outputs()
        ]
        cell = {"cell_type": "code", "source": "", "metadata": {}, "outputs": outputs}
        return Chapter(title, {"cells": [cell]})

    body = [chapter("Bands", Skipped("There are none.")), chapter("Scores", Text("Good."))]
    report = study_report(TitlePage(title="A"), [], body, [])
    assert report.body[1].items == ["Bands. There are none."]
    assert [(p.number, p.text) for p in report.body if p.kind == "heading"] == [("1", "Scores")]


def test_a_cause_is_given_once_in_a_chapter_though_its_parts_have_other_things_to_show():
    shown = ReportPart(kind="text", text="1.6")
    assert (
        texts(
            heading("Chapter", 1),
            *(heading("Counts", 2), shown, NO_COUNTS),
            *(heading("Sizes", 2), shown, NO_COUNTS),
        ).count(NO_COUNTS.text)
        == 1
    )
