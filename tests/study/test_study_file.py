import pytest

from workbench import InputError, Study
from workbench.study.document.yaml_file import parse_overrides

MINIMAL = """\
# Reviewed in March
data:
  policies: book.csv   # from the policy system
columns: {exposure: years, loss: amount}
factors: [region]
"""


@pytest.fixture
def study_file(tmp_path):
    def write(extra="", encoding="utf-8"):
        path = tmp_path / "motor.yaml"
        path.write_text(MINIMAL + extra, encoding=encoding)
        return path

    return write


def test_the_name_is_the_stem_and_the_rest_has_defaults(study_file):
    settings = Study.open(study_file("models:\n")).settings
    assert (settings.name, settings.format, settings.validation.folds) == ("motor", 1, 5)


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ("hierachy: [a]", "line 6: 'hierachy' is not a known key. Did you mean 'hierarchy'"),
        ("models:\n  powr: 1.5", "line 7: 'models.powr' is not a known key. Did you mean 'power'"),
        ("premium: p", "Did you mean 'columns.premium'"),
        ("models: {power: 2.5}", "'models.power' is 2.5, but should be less than 2"),
        ("models: {compare: [glmn]}", "'glmn' is not a model. Did you mean 'glm"),
        ("large_claims: {threshold: big}", "'big', but should be a valid number or be 'suggested'"),
        ("external: [{keys: [a]}]", "the key 'external.0.table' is required"),
        ("format: 2", "Upgrade Ratemaking Workbench"),
        ("name: ../elsewhere", "names the output folder"),
        ("factors: [again]", "line 6: not valid YAML"),
        ("report: {title: [}", "not valid YAML"),
    ],
)
def test_a_mistake_is_named_with_its_remedy(study_file, extra, message):
    with pytest.raises(InputError) as caught:
        Study.open(study_file(extra))
    assert "motor.yaml" in str(caught.value)
    assert message in str(caught.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_by_notepad_opens(study_file, encoding):
    path = study_file("report: {title: Société}", encoding)
    assert Study.open(path).settings.report.title == "Société"


def test_codes_keep_their_zeros(study_file):
    path = study_file("selection: {merge: {region: {north: [01234, 01.10, 4.10, 7]}}}")
    merged = Study.open(path).settings.selection.merge["region"]["north"]
    assert merged == ("01234", "01.10", "4.10", "7")


def test_overrides_reach_nested_keys_and_a_file_named_by_its_path(study_file):
    changes = parse_overrides(["models.power=1.6", "factors=[a, b]", "data.policies.decimal=','"])
    settings = Study.open(study_file(), overrides=changes).settings
    assert (settings.models.power, settings.factors) == (1.6, ("a", "b"))
    assert (settings.data.policies.path, settings.data.policies.decimal) == ("book.csv", ",")


def test_saving_keeps_comments_and_order_and_leaves_out_overrides(study_file):
    path = study_file("seed: 007  # as last year\nindexation: {claims: 0.030}\n")
    before = path.read_text(encoding="utf-8")
    study = Study.open(path, overrides={"models.power": 1.3}).save({"selection.exclude": ["a"]})
    assert path.read_text(encoding="utf-8") == before + "\nselection:\n  exclude: [a]\n"
    assert (study.settings.models.power, study.settings.selection.exclude) == (1.3, ("a",))


def test_saving_leaves_a_heading_above_its_block(study_file):
    path = study_file("selection:\n  criterion: bic\n\n# The report\nreport: {paper: a4}\n")
    before = path.read_text(encoding="utf-8")
    Study.open(path).save({"selection.exclude": ["a"]})
    assert path.read_text(encoding="utf-8") == before.replace("bic\n", "bic\n  exclude: [a]\n")


def test_a_bad_value_is_not_saved(study_file):
    path = study_file()
    with pytest.raises(InputError):
        Study.open(path).save({"models.power": 9})
    assert path.read_text(encoding="utf-8") == MINIMAL
