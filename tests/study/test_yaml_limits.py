import pytest

from workbench import InputError
from workbench.study.document.yaml_file import parse_overrides, read_yaml

NINEFOLD = "".join(f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 9)}]\n" for n in range(1, 10))
CHAINED = "".join(f"a{n}: &a{n} [*a{n - 1}]\n" for n in range(1, 500))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x: " + "[" * 600 + "]" * 600, "line 1: lists and keys are nested over 40"),
        ("".join(f"{' ' * n}k:\n" for n in range(600)), "line 41: lists and keys are nested"),
        ("a0: &a0 [x]\n" + CHAINED, "nested over 40"),
        ("a: &a [*a]", "an alias inside what it names"),
        ("a0: &a0 [x]\n" + NINEFOLD, "over 100,000 values"),
        ("#" * 6_000_000, "larger than 5 MB"),
    ],
    ids=["brackets", "indents", "chained", "endless", "multiplying", "large"],
)
def test_runaway_yaml_is_refused(text, message, tmp_path):
    (tmp_path / "s.yaml").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=message):
        read_yaml(tmp_path / "s.yaml")


def test_an_override_has_the_same_limits():
    with pytest.raises(InputError, match="--set x, line 1: lists and keys are nested"):
        parse_overrides(["x=" + "[" * 600 + "]" * 600])


def test_ordinary_aliases_are_read(tmp_path):
    (tmp_path / "s.yaml").write_text("a: &a {x: 1}\nb: {<<: *a, y: *a}", encoding="utf-8")
    assert dict(read_yaml(tmp_path / "s.yaml")["b"]) == {"x": 1, "y": {"x": 1}}
