"""The HTML report."""

import base64
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from sklearn.linear_model import Ridge

from hstd_r import (
    HierarchicalLasso,
    HierarchicalLassoClassifier,
    HierarchicalSelector,
    HierarchicalStepwise,
    Shim,
)
from tests.support import example, response_for, run_python

X, Y = example(columns=3)
SMALL = {"interactions": [("a", "b")], "squares": False}


class Page(HTMLParser):
    """A report's tags, its text, and each picture's text by its description."""

    def __init__(self, model, folder, *rows, **more):
        super().__init__()
        self.tags, self.text, self.pictures = set(), [], {}
        model.report(folder / "report.html", *rows, **more)
        self.feed((folder / "report.html").read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        values = dict(attributes)
        assert not any(name == "href" or name.startswith("on") for name in values)
        if "src" in values:
            svg = base64.b64decode(values["src"].removeprefix("data:image/svg+xml;base64,"))
            self.pictures[values["alt"]] = list(ElementTree.fromstring(svg).itertext())

    def handle_data(self, data):
        self.text.append(data)


def test_page_is_self_contained_and_names_stay_text(tmp_path):
    names = ['"><script>1</script>', "年齢 $x$ {{ 1 }}", "c\x00\x85\ufffe"]
    labels = np.where(response_for("binomial", Y) == "yes", "<b onclick=x>", "</title>")
    model = HierarchicalLassoClassifier(cv=3, keep=names[:2]).fit(X.set_axis(names, axis=1), labels)
    page = Page(model, tmp_path)
    assert not page.tags & {"script", "link", "b", "iframe"}
    assert {names[0], names[1], f"{names[0]}:{names[1]}"} <= set(page.text)
    assert {"The coefficient path", "The tuning curve"} <= page.pictures.keys()
    assert {names[0], names[1]} <= set(page.pictures[f"The effect of {names[0]} and {names[1]}"])
    assert model.provenance_["glmnet"] in page.text


@pytest.mark.parametrize(
    ("model", "pictures"),
    [
        (HierarchicalLasso(lambdas=99), []),
        (HierarchicalStepwise(engine="fast", max_steps=0), ["The tuning curve"]),
        (Shim(lambdas=[50, 99], ratios=1, cv=3), ["The tuning curve"]),
    ],
)
def test_page_of_an_empty_model_has_what_applies(model, pictures, tmp_path):
    page = Page(model.fit(X, Y), tmp_path)
    assert list(page.pictures) == pictures
    assert "(Intercept)" in page.text


def test_page_says_why_weighted_classes_are_not_calibrated(tmp_path):
    classes = response_for("binomial", Y)
    model = HierarchicalLassoClassifier(lambdas=0.1, class_weight={"yes": 5}).fit(X[["a"]], classes)
    assert "class weights shift" in "".join(Page(model, tmp_path, X[["a"]], classes).text)


def test_page_lists_every_one_of_many_terms(tmp_path):
    wide = np.random.default_rng(0).normal(3, 1, (60, 200))
    model = HierarchicalSelector(Ridge(), interactions=False, squares=False).fit(wide, wide[:, 0])
    assert set(model.coef_.index) <= set(Page(model, tmp_path).text)


def test_a_loaded_model_shows_itself_with_no_r_and_no_pyplot(tmp_path):
    model = HierarchicalLasso(cv=3, **SMALL).fit(X, Y)
    model.save(tmp_path / "model.json")
    with matplotlib.rc_context({"text.usetex": True, "axes.facecolor": "black"}):
        model.report(tmp_path / "fitted.html")
        assert matplotlib.rcParams["axes.facecolor"] == "black"
    code = """
        import sys, hstd_r
        model = hstd_r.load("model.json")
        print(ascii(str(model)))
        assert not {"matplotlib", "jinja2"} & set(sys.modules)
        model.report("loaded.html")
        assert not {"matplotlib.pyplot", "rpy2"} & set(sys.modules)
    """
    done = run_python(code, cwd=tmp_path, env={"R_HOME": str(tmp_path), "MPLBACKEND": "tkagg"})
    assert done.stdout.strip() == ascii(str(model)), done.stderr
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "loaded.html").read_bytes() == (tmp_path / "fitted.html").read_bytes()
