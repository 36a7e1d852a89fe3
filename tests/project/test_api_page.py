"""The built API page says what the signatures say."""

import ast
import html
import inspect
import pkgutil
import re
import subprocess
import sys
from typing import NamedTuple

import pytest

import hstd_r
from hstd_r import replication
from tests.support import ROOT


class Shown(NamedTuple):
    name: str
    type: str
    default: str | None
    description: str


def text_of(markup):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", "", markup)).split())


def parameters_in(markup):
    table = re.search(r">Parameters:<.*?</table>", markup, re.DOTALL)
    entries = re.findall(r"<li>(.*?)</li>", table[0] if table else "", re.DOTALL)
    form = r"(\w+) (?:\((.*?)(?:, default: (.*?) )?\) )?– ?(.*)"
    return [Shown(*re.fullmatch(form, text_of(entry)).groups()) for entry in entries]


def problems_with(item, markup):
    """Yield each way in which an object's entry departs from its signature."""
    signature = dict(inspect.signature(item).parameters)
    signature.pop("self", None)
    shown = parameters_in(markup)
    if [entry.name for entry in shown] != list(signature):
        yield f"lists {[entry.name for entry in shown]}, not {list(signature)}"
        return
    for entry in shown:
        default = inspect.Parameter.empty
        if entry.default is not None:
            default = ast.literal_eval(entry.default)
        if repr(default) != repr(signature[entry.name].default):
            yield f"{entry.name} has the default {entry.default}"
        if not entry.type or not entry.description:
            yield f"{entry.name} lacks a type or a description"
        written = re.search(
            rf"\b{entry.name}\b[\w, ]* : (.*?)(, default=.*)?\n", item.__doc__ + "\n"
        )
        if not written or written[1].count('"') != entry.type.count('"'):
            yield f"{entry.name} has lost its type, or the quotes of its choices: {entry.type}"


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    """Map the dotted name of each object on the page to the HTML below its heading."""
    site = tmp_path_factory.mktemp("site")
    build = [sys.executable, "-m", "mkdocs", "build", "--strict", "--quiet", "--site-dir", site]
    subprocess.run(build, cwd=ROOT, check=True)
    markup = (site / "api/index.html").read_text(encoding="utf-8")
    _, *parts = re.split(r'<h\d id="(hstd_r\.[\w.]+)"', markup)
    return dict(zip(parts[::2], parts[1::2], strict=True))


# One test, so that parallel workers do not each build the manual.
def test_the_page_shows_our_public_objects_with_their_own_parameters(page):
    items = {path: pkgutil.resolve_name(path) for path in page}
    assert [path for path in items if "._" in path] == []
    foreign = [
        path for path, item in items.items() if "hstd_r" not in getattr(item, "__module__", "")
    ]
    assert foreign == []
    found = {path: list(problems_with(item, page[path])) for path, item in items.items()}
    assert {path: problems for path, problems in found.items() if problems} == {}

    public = {getattr(module, name) for module in (hstd_r, replication) for name in module.__all__}
    public -= {hstd_r.__version__, hstd_r.RError, hstd_r.RSetupError, hstd_r.RWarning}
    assert public <= set(items.values())
    methods = {
        name
        for item in public
        if hasattr(item, "save")
        for name, method in inspect.getmembers(item, inspect.isfunction)
        if method.__module__.startswith("hstd_r") and not name.startswith(("_", "set_"))
    }
    assert methods <= {path.rpartition(".")[2] for path in page}
