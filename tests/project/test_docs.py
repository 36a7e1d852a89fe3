"""The examples of the README and the manual run, and print what they are shown to print."""

import re

import matplotlib
import pytest
from matplotlib import pyplot

from tests.support import ROOT

EXAMPLE = re.compile(
    r"(?P<excused><!-- not run by the tests: [^\n]*-->\s*)?^```python\n(?P<code>.*?)^```\n"
    r"(?:\s*^```text\n(?P<shown>.*?)^```\n)?",
    re.DOTALL | re.MULTILINE,
)


def examples_in(page):
    found = EXAMPLE.finditer(page.read_text(encoding="utf-8"))
    return [example for example in found if not example["excused"]]


def without_versions(text):
    """Split into words, less what rightly differs between machines."""
    return re.sub(r"\b(R|glmnet|rpy2|hstd_r) \d[\d.-]*\d", r"\1", text).split()


PAGES = [
    page for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))) if examples_in(page)
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_of_a_page(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    scope = {"__name__": "__main__"}
    for example in examples_in(page):
        exec(compile(example["code"], page.name, "exec"), scope)
        printed = capsys.readouterr().out
        assert without_versions(printed) == without_versions(example["shown"] or printed), printed
    pyplot.close("all")
