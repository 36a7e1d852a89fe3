"""Models with rows to predict, and ways to run their exports in other programs."""

import contextlib
import functools
import math
import sqlite3
import warnings
from typing import Any, NamedTuple

import duckdb
import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression, Ridge, RidgeClassifier, SGDClassifier

from hstd_r import (
    HierarchicalLasso,
    HierarchicalLassoClassifier,
    HierarchicalSelector,
    HierarchicalStepwise,
    Shim,
)
from hstd_r.design.terms import column_label
from hstd_r.reporting.formula.formula import formula_of
from tests.support import example, response_for, rscript

ODD_NAME = '=it\'s "a"\n\\ größe%_{$}'
ODD_LEVELS = ["=1+1", 'o\'k "so"', "two\nlines\r", "A", "a", "a*", "\\ é#&~^", "<r>x</r>", " 01"]


class Case(NamedTuple):
    """A model, and rows with a column for any offset, as the exports take it."""

    model: Any
    rows: pd.DataFrame

    def expected(self):
        offsets = self.rows.filter(regex=r"^offset")
        options = {"offset": offsets.to_numpy()} if offsets.shape[1] else {}
        X = self.rows.drop(columns=offsets.columns)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            if hasattr(self.model, "predict_proba"):
                found = self.model.predict_proba(X, **options)
                return found[:, 1:] if found.shape[1] == 2 else found
            predict = getattr(self.model, "decision_function", self.model.predict)
            return predict(X, **options).reshape(len(X), -1)

    def check(self, found):
        np.testing.assert_allclose(np.array(found, float), self.expected(), rtol=1e-9, atol=1e-290)


def raw_table(rows=400):
    """Return a table with every kind of column and awkward text, and a y that needs them all."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame(
        {
            ODD_NAME: rng.normal(0, 2, rows),
            "income": rng.lognormal(3, 1, rows).round(1) * (rng.random(rows) > 0.1),
            # Its square overflows 32 bits, and then 64.
            "select": rng.integers(10**9, 2 * 10**9, rows) * 2,
            "log": rng.choice(ODD_LEVELS, rows),
            "flag": rng.random(rows) < 0.6,
            "code": pd.Categorical(rng.choice([1, 2, 100000], rows)),
            "dose": pd.Categorical(rng.choice([1e-5, 1 / 3, 2.0], rows)),
            "sex": rng.choice(["f", "m"], rows, p=[0.3, 0.7]),
        }
    )
    odd = X[ODD_NAME]
    size = X["select"] / 1e9 - 3
    y = odd.abs() + np.log1p(X["income"]) + 4 * size**2 + odd * X["flag"] + (X["sex"] == "m")
    for name in ("log", "code", "dose"):
        y += pd.factorize(X[name])[0]
    return X, (y + rng.normal(size=rows)).rename('=y "1"\n%')


def _guarded(family="gaussian", **options):
    X, y = raw_table()
    X = X.astype({"log": object, "sex": object})
    X.loc[:29, "income"] = None
    X.loc[25:54, "log"] = None
    y.loc[:29] += 5
    y.loc[25:54] -= 9
    X.loc[55, "log"] = "rare"
    is_classes = family in ("binomial", "multinomial")
    estimator = (
        HierarchicalLassoClassifier if is_classes else functools.partial(HierarchicalLasso, family)
    )
    tuning = (
        {"cv": 3} if "max_terms" in options else {"lambdas": 0.15 if family == "gaussian" else 0.04}
    )
    model = estimator(guard=True, **tuning, **options).fit(X, response_for(family, y))
    rows = (
        X.iloc[[24, 25, 54, 55, *range(60, 96)]]
        .astype({"flag": object, "code": "Int64", "dose": float})
        .reset_index(drop=True)
    )
    rows.loc[5] = None
    rows.loc[6, [ODD_NAME, "income", "log", "code", "sex"]] = [1e9, -5, "new", 7, "x"]
    rows.loc[7, [ODD_NAME, "income", "log", "dose"]] = [-1e9, 1e12, "missing", 0.5]
    return Case(model, rows.astype({"select": "Int64"}))


def _raw():
    X, y = raw_table()
    X["code"] = X["code"].cat.add_categories([5])
    rows = X.head(40).astype({"code": float, "dose": float})
    rows.loc[0, "code"] = 5
    return Case(HierarchicalLasso(lambdas=0.05).fit(X, y), rows)


def _plain(model, family="gaussian", offsets=(), far=False):
    X, y = example()
    X["d"] = np.where(X["d"] + y > 7, "high", "low")
    response = (
        np.column_stack([y, X["b"] - y]) if family == "mgaussian" else response_for(family, y)
    )
    added = pd.DataFrame({name: np.sin(X["a"] + k) for k, name in enumerate(offsets)}, X.index)
    model.fit(X, response, **({"offset": added.to_numpy()} if offsets else {}))
    rows = X.join(added).head(8)
    if far:
        # Linear predictors in the thousands, of both signs.
        rows.loc[:1, ["a", "b", "c"]] = [[300, -300, 3], [300, 300, 3]][: 2 if far == "both" else 1]
    return Case(model, rows)


def _timestamps(**options):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"time": rng.integers(0, 3600, 200), "year": rng.integers(-3, 4, 200)})
    y = 50 + (X["time"] / 1000 - 2) ** 2 + X["time"] * X["year"] / 1000 + rng.normal(size=200)
    X += [1_700_000_000, 2020]
    return Case(HierarchicalLasso(lambdas=0.01, **options).fit(X, y), X.head(8))


def _wide():
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 46))).add_prefix("x")
    return Case(HierarchicalSelector(Ridge()).fit(X, 9 + X["x0"]), X.head(3))


def _lasso(family="gaussian"):
    return HierarchicalLasso(family, lambdas=0.02)


def _classifier():
    return HierarchicalLassoClassifier(lambdas=0.02)


_CASES = {
    "guarded": lambda: _guarded(keep=[column_label("log", level) for level in ODD_LEVELS]),
    "guarded binomial": lambda: _guarded("binomial"),
    "guarded poisson": lambda: _guarded("poisson"),
    "guarded multinomial": lambda: _guarded("multinomial"),
    "reduced": lambda: _guarded(max_terms=20),
    "raw": _raw,
    "timestamps": _timestamps,
    "guarded timestamps": lambda: _timestamps(guard=True),
    "1,127 terms": _wide,
    "no terms": lambda: _plain(HierarchicalLasso(lambdas=1e6)),
    "binomial": lambda: _plain(_classifier(), "binomial", far="both"),
    "multinomial": lambda: _plain(
        _classifier(), "multinomial", [f"offset[{c}]" for c in ("high", "low", "mid")], "both"
    ),
    "poisson": lambda: _plain(_lasso("poisson"), "poisson", ["offset"], far="below"),
    "cox": lambda: _plain(_lasso("cox"), "cox"),
    "mgaussian": lambda: _plain(_lasso("mgaussian"), "mgaussian"),
    "stepwise": lambda: _plain(HierarchicalStepwise()),
    "shim": lambda: _plain(Shim(cv=3, ratios=[1.5])),
    "regular": lambda: _plain(HierarchicalSelector(LinearRegression(), standardization="regular")),
    "decision function": lambda: _plain(HierarchicalSelector(RidgeClassifier()), "multinomial"),
    "one versus rest": lambda: _plain(
        HierarchicalSelector(SGDClassifier(loss="log_loss", alpha=0.1, random_state=0)),
        "multinomial",
    ),
}

every_case = pytest.mark.parametrize("name", _CASES)


@functools.cache
def case(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return _CASES[name]()


def risks(guard, strata):
    """Return a Cox model, rows of which two are extreme, times, and the risks by then."""
    X, y = example()
    given = {"strata": np.resize(["north", "o'k\n", "7"], len(X))} if strata else {}
    model = HierarchicalLasso("cox", lambdas=0.1, guard=guard)
    times = [0, 0.5, 2]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model.fit(X, response_for("cox", y), **given)
        X.loc[:1, ["a", "b", "c"]] = [[300, -300, 3], [300, 300, 3]]
        expected = 1 - model.predict_survival(X, times, **given)
    return model, X.assign(**given).head(9), times, expected.head(9).to_numpy()


# For each column: its cells as a file has them, and the types that a database may give it.
AWKWARD = {
    "x": (
        ["1.5", "-999", "inf", "-inf", "NaN", None, "4096"],
        ["DOUBLE PRECISION", "REAL", "TEXT"],
    ),
    "w": (["2", "?", "-999.0", None, "0.25"], ["TEXT", "VARCHAR(9)"]),
    "grade": (["low", "mid   ", "HIGH", "?", None, "new"], ["CHAR(6)", "TEXT"]),
    "zone": (["1", "2", "3", "-999", None, "7"], ["INTEGER", "REAL", "TEXT", "DECIMAL(9, 2)"]),
    "size": (["50000", "100000", "200000", "7"], ["TEXT", "BIGINT", "DOUBLE PRECISION"]),
    "dose": (["0.1", "0.2", "0.3"], ["REAL", "DOUBLE PRECISION", "DECIMAL(9, 2)", "TEXT"]),
    "day": (["2024-01-01", "2024-02-01", "2024-03-01"], ["DATE", "TIMESTAMP", "TIMESTAMPTZ"]),
    "flag": (["1", "0"], ["BOOLEAN", "INTEGER", "TEXT"]),
}
TYPINGS = range(4)


@functools.cache
def awkward():
    """Return a model that needs every column, rows of text, and the same rows made clean."""
    rng = np.random.default_rng(0)
    levels = {
        "grade": ["low   ", "mid   ", "high  ", None],
        "zone": ["01", "02", "03", None],
        "size": [50000, 100000, 200000],
        "dose": np.float32([0.1, 0.2, 0.3]),
        "day": pd.to_datetime(AWKWARD["day"][0]),
        "flag": [True, False],
    }
    X = pd.DataFrame(rng.uniform(0, 5, (400, 2)), columns=["x", "w"])
    X = X.mask(rng.random(X.shape) < 0.1, -999)
    y = X.replace(-999, 20).sum(axis=1) + rng.normal(size=400)
    for name, values in levels.items():
        chosen = rng.integers(len(values), size=400)
        X[name] = pd.Series(values).take(chosen).astype("category").array
        y += 10 * chosen
    model = HierarchicalLasso(guard=True, missing_values=[-999, "?"], lambdas=0.05).fit(X, y)
    clean = {name: [*values] for name, values in levels.items()}
    clean |= {"x": [1.5, *[np.nan] * 5, 4096], "w": [2, np.nan, np.nan, np.nan, 0.25]}
    clean["grade"] += [None, "new"]
    clean["zone"] += [None, "07"]
    clean["size"] += [7]

    def frame(columns):
        return pd.DataFrame({name: (columns[name] * 7)[:14] for name in X})

    return Case(model, frame(clean)), frame({name: cells for name, (cells, _) in AWKWARD.items()})


def awkward_script(typing, **options):
    """Return statements that put the awkward rows in columns of some types, and predict them."""
    found, text = awkward()
    columns = ", ".join(f"{n} {kinds[typing % len(kinds)]}" for n, (_, kinds) in AWKWARD.items())
    rows = [", ".join("NULL" if c is None else f"'{c}'" for c in row) for row in records(text)]
    return [
        f"CREATE TEMPORARY TABLE t (place INTEGER, {columns})",
        *(f"INSERT INTO t VALUES ({k}, {row})" for k, row in enumerate(rows)),
        query(found.model, **options),
    ]


def with_no_answer():
    """Return an unguarded model, a good row, and rows with an unseen level and missing values."""
    model, rows = case("stepwise")
    rows = rows.head(4).astype({"d": object})
    rows.loc[1, "d"] = "new"
    rows.loc[2, "d"] = None
    rows.loc[3, "a"] = None
    return Case(model, rows.head(1)), rows


def check_no_answer(run):
    good, rows = with_no_answer()
    found = np.array(run(good.model, rows), float)
    good.check(found[:1])
    assert np.isnan(found[1:]).all()


def records(rows):
    """Return each row as a list of plain Python values, with None for a missing one."""
    columns = [[None if pd.isna(v) else v for v in rows[name].tolist()] for name in rows]
    return [list(row) for row in zip(*columns, strict=True)]


def _kinds(rows):
    return [
        {type(v) for v in column if v is not None}.pop()
        for column in zip(*records(rows), strict=True)
    ]


def sql_script(model, rows, **options):
    """Return statements that fill a table of typed columns, and the query of the predictions."""

    def literal(value):
        if isinstance(value, str):
            return "'" + value.replace("'", "''") + "'"
        return (
            "NULL" if value is None else f"{value:.17e}" if isinstance(value, float) else str(value)
        )

    types = {bool: "BOOLEAN", int: "BIGINT", float: "DOUBLE PRECISION", str: "TEXT"}
    names = ['"' + name.replace('"', '""') + '"' for name in rows]
    columns = ", ".join(f"{n} {types[kind]}" for n, kind in zip(names, _kinds(rows), strict=True))
    values = ", ".join(
        f"({k}, {', '.join(map(literal, row))})" for k, row in enumerate(records(rows))
    )
    return [
        f"CREATE TEMPORARY TABLE t (place INTEGER, {columns})",
        f"INSERT INTO t VALUES {values}",
        query(model, **options),
    ]


def query(model, **options):
    """Return the query of the predictions for the table t."""
    code = model.to_code("sql", **options)
    if "table" not in options:
        return f"SELECT {code} FROM t ORDER BY place"
    names = formula_of(model._fitted, options.get("times")).result_names or ["prediction"]
    columns = ", ".join(f'"{name}"' for name in names)
    return f"SELECT {columns} FROM ({code}) AS scored ORDER BY place"


def _in_database(connection, script):
    with contextlib.closing(connection):
        return [connection.execute(line).fetchall() for line in script][-1]


def by_sqlite(script):
    return _in_database(sqlite3.connect(":memory:"), script)


def by_duckdb(script):
    return _in_database(duckdb.connect(config={"threads": 1}), script)


def in_sqlite(model, rows, **options):
    return by_sqlite(sql_script(model, rows, **options))


def in_duckdb(model, rows, **options):
    return by_duckdb(sql_script(model, rows, **options))


def python_function(model, **options):
    scope = {}
    exec(compile(model.to_code("python", **options).encode(), "model.py", "exec"), scope)
    return scope["predict"]


def in_python(model, rows, **options):
    results = map(python_function(model, **options), rows.to_dict("records"))
    return [list(found.values()) if isinstance(found, dict) else [found] for found in results]


def in_r(model, rows, folder, **options):
    def literal(value):
        if isinstance(value, str):
            return f"intToUtf8(c({', '.join(str(ord(c)) for c in value)}))"
        if isinstance(value, float) and math.isfinite(value):
            return value.hex()
        return "NA" if value is None else str(value).upper()

    columns = [f"c({', '.join(map(literal, cells))})" for cells in zip(*records(rows), strict=True)]
    arguments = ", ".join(f"v{j} = {column}" for j, column in enumerate(columns))
    (folder / "model.R").write_text(model.to_code("r", **options), encoding="utf-8")
    (folder / "run.R").write_text(
        f"""source("model.R")
        data <- data.frame({arguments}, stringsAsFactors = TRUE)
        names(data) <- c({", ".join(map(literal, rows))})
        cat(sprintf("%.17g", t(predict_model(data))))"""
    )
    printed = rscript("run.R", cwd=folder).replace("NA", "nan")
    return np.array(printed.split(), float).reshape(len(rows), -1)
