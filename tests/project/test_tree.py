"""Rules of the tree: the layers, the public surface, and the lists of dependencies."""

import ast
import inspect
import re
import sys
from graphlib import TopologicalSorter

import jinja2
import yaml
from packaging.requirements import Requirement

import hstd_r
from hstd_r import replication
from hstd_r.bridge.discovery import OPTIONAL
from tests.support import ROOT

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

# From the top, as the architecture page lists them.
LAYERS = re.findall(
    r"^\| `(\w+)(?:/|\.py)` \|", (ROOT / "docs/architecture.md").read_text(encoding="utf-8"), re.M
)
PYPROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
PROJECT = PYPROJECT["project"]


def imported_by(path):
    """Yield the full name of all that a source file imports, also in functions."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, path
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def imports():
    """Yield each source file's layer with each name that it imports."""
    for path in (ROOT / "hstd_r").rglob("*.py"):
        layer = path.relative_to(ROOT / "hstd_r").parts[0].removesuffix(".py")
        yield from ((layer, name) for name in imported_by(path))


def test_imports_run_downward():
    for layer, module in imports():
        package, _, rest = module.partition(".")
        target = rest.partition(".")[0]
        if package == "hstd_r" and rest and layer in LAYERS and target != "_version":
            # What the package itself offers comes from inference and below.
            target = target if target in LAYERS else "inference"
            assert LAYERS.index(target) >= LAYERS.index(layer), (layer, module)
            assert (layer, target) != ("design", "bridge"), module


def module_graph():
    """Map each module to those of the package that it imports, also in functions and for types."""
    paths = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for path in (ROOT / "hstd_r").rglob("*.py")
    }
    graph = {module: set() for module in paths}
    for module, path in paths.items():
        for name in imported_by(path):
            graph[module] |= {name if name in paths else name.rpartition(".")[0]} & paths.keys()
    return graph


def test_no_modules_import_each_other():
    # The package's own namespace loads its names on demand, and `load` finds estimators there.
    TopologicalSorter(module_graph() | {"hstd_r": set()}).prepare()


def test_only_the_page_imports_from_the_plots():
    plots = "hstd_r.reporting.plots"
    users = {
        module
        for module, imported in module_graph().items()
        if module.startswith("hstd_r.reporting") and not module.startswith(plots)
        if any(name.startswith(plots) for name in imported)
    }
    assert users == {"hstd_r.reporting.page"}


def test_every_folder_is_a_layer():
    folders = {path.parent.name for path in (ROOT / "hstd_r").glob("*/__init__.py")}
    assert folders == set(LAYERS) - {"types", "messages", "r_scripts"}


def test_only_the_bridge_imports_rpy2():
    assert {layer for layer, module in imports() if module.startswith("rpy2")} == {"bridge"}


def test_nothing_asks_which_family_it_has():
    asks = re.compile(
        r"isinstance\(\S*family\b|family\.name (==|!=|in)|r_call\.response (==|!=|in)"
    )
    sources = (ROOT / "hstd_r").rglob("*.py")
    assert [path.name for path in sources if asks.search(path.read_text(encoding="utf-8"))] == []


def test_every_public_name_has_a_docstring():
    public = [getattr(module, name) for module in (hstd_r, replication) for name in module.__all__]
    for item in filter(callable, public):
        assert item.__doc__, item
        for name, method in inspect.getmembers(item, inspect.isfunction):
            assert name.startswith("_") or method.__doc__, (item, name)


def test_the_api_page_opens_with_every_public_name():
    tables = (ROOT / "docs" / "api.md").read_text(encoding="utf-8").partition("\n## ")[0]
    names = {*hstd_r.__all__, *replication.__all__}
    for estimator in (getattr(hstd_r, name) for name in hstd_r.__all__):
        for name, method in inspect.getmembers(estimator, inspect.isfunction):
            if method.__module__.startswith("hstd_r") and not re.match("_|set_", name):
                names.add(name)
    assert {name for name in names if not re.search(rf"\b{name}`", tables)} == set()


def test_the_citation_and_the_changelog_have_this_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == hstd_r.__version__
    assert f"\n## {hstd_r.__version__}\n" in (ROOT / "CHANGELOG.md").read_text(encoding="utf-8")


def conda_requirements():
    """Translate pyproject.toml's: conda's rpy2 is built for its R, and so needs no cap."""
    ours = [line for line in PROJECT["dependencies"] if not line.startswith("rpy2-")]
    names = {line.replace("matplotlib", "matplotlib-base") for line in ours}
    r = {"r-base>=4.4,<4.6", "r-glmnet", *(f"r-{name.lower()}" for name in OPTIONAL)}
    return names | r | {f"python{PROJECT['requires-python']}"}


def test_environment_yml_is_in_step_with_pyproject():
    environment = yaml.safe_load((ROOT / "environment.yml").read_text())
    assert environment["channels"] == ["conda-forge"]
    assert set(environment["dependencies"]) == conda_requirements() | {"pip"}


def test_the_lock_pins_conda_forges_builds_and_is_in_step_with_pyproject():
    lines = (ROOT / "conda-linux-64.lock").read_text().splitlines()
    pins = [re.fullmatch(r"conda-forge::([\w.-]+)=([\w.!+]+)=[\w.]+", line) for line in lines]
    assert all(pins)
    # R's 4.1-10 is conda's 4.1_10.
    locked = {pin[1]: pin[2].replace("_", ".") for pin in pins}
    for wanted in map(Requirement, conda_requirements() | {"pip"}):
        assert locked[wanted.name] in wanted.specifier, f"{wanted}: run `make lock`"


def test_the_conda_recipe_is_in_step_with_pyproject():
    text = (ROOT / "conda-recipe/recipe.yaml").read_text()
    variants = yaml.safe_load((ROOT / "conda-recipe/variants.yaml").read_text())
    values = yaml.safe_load(text)["context"] | {"python_min": variants["python_min"][0]}
    recipe = yaml.safe_load(jinja2.Template(text, variable_start_string="${{").render(values))
    host, run = ({n.replace(" ", "") for n in needs} for needs in recipe["requirements"].values())
    assert recipe["package"] == {"name": PROJECT["name"], "version": hstd_r.__version__}
    assert host >= set(PYPROJECT["build-system"]["requires"])
    assert run == conda_requirements()
    assert recipe["about"]["license"] == PROJECT["license"]
    assert recipe["about"]["summary"] == PROJECT["description"]
    assert recipe["build"]["python"]["entry_points"] == [f"hstd-r = {PROJECT['scripts']['hstd-r']}"]
