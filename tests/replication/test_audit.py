"""``hstd-r replicate``: its files, its failures, resuming, and other workers."""

import dataclasses
import hashlib
import html
import json
import re

import pandas as pd
import pytest

from hstd_r.bridge.calls import versions
from hstd_r.cli.main import main
from hstd_r.replication import audit, plan, simulation, stack, verdicts


def replicate(folder, *flags, tables="7,11,12"):
    return main(
        ["replicate", "--quick", "--tables", tables, "--jobs", "1", "--out", str(folder), *flags]
    )


def cells_in(folder):
    return pd.read_csv(folder / "cells.csv", dtype={"table": str, "printed": str})


@pytest.fixture
def batches_run(monkeypatch):
    """The batches that this process computes, by setting and first replicate."""
    seen = []
    run_batch = simulation.run_batch

    def watched(batch):
        seen.append((batch.setting.name, batch.replicates[0]))
        return run_batch(batch)

    monkeypatch.setattr(simulation, "run_batch", watched)
    return seen


def test_an_audit_writes_its_verdicts_results_and_report(tmp_path, capsys):
    assert replicate(tmp_path, tables="9-14") == 0
    printed = capsys.readouterr().out
    assert printed.startswith("The audit passed.")
    cells = cells_in(tmp_path)
    assert cells.columns.tolist() == [*verdicts.published("simulations"), "computed", "verdict"]
    assert cells["verdict"].value_counts().to_dict() == {"not_run": 1192, "match": 280}
    assert set(cells.query("table in ['9', '10']")["verdict"]) == {"not_run"}

    results = pd.read_csv(tmp_path / "replicates.csv")
    assert results.groupby("setting")["replicate"].nunique().tolist() == [50] * 6
    record = json.loads((tmp_path / "run.json").read_text())
    assert record["replicate_seeds"][:2] == [12445, 12545]
    assert record["hierarchical_fits"] == record["hierarchical_fits_with_msh_1"] == 600
    assert f"glmnet {versions()['glmnet']}," in printed
    assert f"Ran on {record['stack']['summary']}." in printed

    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.index("280 of 280 cells") < page.index("<table")
    assert "Not reproduced: no data" in page
    assert record["stack"]["summary"] in html.unescape(page)
    assert all(pin in page for pin in record["stack"]["conda_packages"])
    assert f"{0.0804 / (1.0283163 * 0.9451362):.6f}" in page
    assert [link[:10] for link in re.findall(r'(?:src|href)="([^#].*?)"', page)] == ["data:image"]


@pytest.mark.parametrize(
    "channel",
    [
        "conda-forge",
        "https://mirror.invalid/conda-forge/",
        "https://mirror.invalid/t/token/conda-forge/linux-64",
    ],
)
def test_a_conda_stack_is_named_by_its_lock_and_keeps_its_own_work(channel, tmp_path, monkeypatch):
    monkeypatch.setattr(stack, "find_r_home", lambda: tmp_path / "lib/R")
    assert stack.stack()["summary"].endswith("outside conda")
    plan.Checkpoints(tmp_path, {}).write("batch", [1])
    assert plan.Checkpoints(tmp_path, {}).read("batch") == [1]

    package = {"name": "r-glmnet", "version": "5.0", "build": "r45_0", "subdir": "linux-64"}
    (tmp_path / "conda-meta").mkdir()
    (tmp_path / "conda-meta/r-glmnet.json").write_text(json.dumps({**package, "channel": channel}))
    pin = "conda-forge::r-glmnet=5.0=r45_0"
    assert stack.stack()["conda_packages"] == [pin]
    assert stack.stack()["summary"].endswith(hashlib.sha256(f"{pin}\n".encode()).hexdigest()[:12])
    assert plan.Checkpoints(tmp_path, {}).read("batch") is None


def test_the_start_of_stepwise_is_shown_with_computed_evidence():
    from hstd_r.replication import appendix, evidence

    quick = plan.Plan(("5",), quick=True)
    assert quick.methods()["1"][-2:] == ["regular_stepwise", plan.FROM_FULL]
    assert "shim" in plan.Plan(("5",)).methods()["1"]
    methods = {m: quick.estimator(m, "1") for m in ("hierarchical_stepwise", plan.FROM_FULL)}
    found = evidence.gather(quick, simulation.simulate("1", methods), appendix.fit_example())
    assert [round(row["null"], 3) for row in found["start"]] == [0.747, 0.728, 87.601]
    assert [round(row["full"], 3) for row in found["start"]] == [0.784, 0.659, 91.968]
    assert [row["all"] == 65 for row in found["table_11"]] == [True, False, False]


def test_another_seed_fails_the_audit_and_reuses_nothing(tmp_path, batches_run):
    assert replicate(tmp_path) == 0
    assert replicate(tmp_path, "--seed", "54321") == 1
    assert len(batches_run) == 40
    assert set(cells_in(tmp_path).query("verdict == 'differs'")["table"]) == {"7", "11", "12"}
    assert "The audit failed" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_one_changed_figure_fails_the_audit(tmp_path, monkeypatch):
    published = verdicts.published
    monkeypatch.setattr(
        verdicts, "published", lambda name: published(name).replace("1.2483", "1.2484")
    )
    assert replicate(tmp_path, tables="12") == 1
    assert cells_in(tmp_path).query("verdict == 'differs'")["terms"].tolist() == ["X3"]


def test_a_median_of_shim_fails_the_audit_like_any_other_cell(tmp_path, monkeypatch, capsys):
    simulation_cells = verdicts.simulation_cells

    def with_one_median_outside(results, tables):
        cells = simulation_cells(results, tables)
        row = cells.query("method == 'shim' and statistic == 'median'").index[0]
        cells.loc[row, ["computed", "verdict"]] = 0.0, "differs"
        return cells

    monkeypatch.setattr(verdicts, "simulation_cells", with_one_median_outside)
    assert replicate(tmp_path, tables="12") == 1
    out, page = capsys.readouterr().out, (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "has 1 of the cells that differ" in out
    assert "Only SHIM's cells differ" in page
    assert out.splitlines()[-2:] == [
        "Outside SHIM: 65 of 65 cells match to the last printed digit.",
        "SHIM, for which the authors' grid is unknown: 0 of 1 cells are within sampling error.",
    ]
    boxes = re.findall(r'<div class="(verdict.*?)">\s*<strong>(.*?)</strong>', html.unescape(page))
    assert boxes == list(zip(["verdict", "verdict unsettled"], out.splitlines()[-2:], strict=True))


def test_no_shim_runs_rs_step_and_every_method_but_shim(tmp_path, monkeypatch, capsys):
    planned = []
    compute = audit.compute

    def only_table_12(asked, *rest):
        planned.append(asked)
        return compute(dataclasses.replace(asked, tables=("12",)), *rest)

    monkeypatch.setattr(audit, "compute", only_table_12)
    assert main(["replicate", "--no-shim", "--jobs", "1", "--out", str(tmp_path)]) == 0
    assert capsys.readouterr().out.endswith("grid is unknown: not run.\n")
    [asked] = planned
    assert asked.estimator("hierarchical_stepwise", "1").engine == "step"
    assert asked.methods() == plan.Plan(quick=True).methods() != plan.Plan().methods()


def test_an_interrupted_audit_goes_on_where_it_stopped(tmp_path, batches_run, monkeypatch):
    watched = simulation.run_batch

    def interrupted(batch):
        if len(batches_run) == 12:
            raise KeyboardInterrupt
        return watched(batch)

    with monkeypatch.context() as patch:
        patch.setattr(simulation, "run_batch", interrupted)
        assert replicate(tmp_path) == 130
    assert not (tmp_path / "cells.csv").exists()
    damaged = next(tmp_path.glob("work/*/1_01_snr.json"))
    damaged.write_text(damaged.read_text().replace("0.1", "0.9"))

    assert replicate(tmp_path) == 0
    assert batches_run[12] == ("1", 1)
    assert len(batches_run) == 21

    software = plan.software() | {"glmnet": "9.9"}
    monkeypatch.setattr(plan, "software", lambda: software)
    assert replicate(tmp_path) == 0
    assert len(batches_run) == 41


def test_results_do_not_depend_on_the_workers(tmp_path):
    from distributed import LocalCluster

    assert replicate(tmp_path / "one") == replicate(tmp_path / "two", "--jobs", "2") == 0
    with LocalCluster(
        n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        assert (
            replicate(tmp_path / "dask", "--jobs", "2", "--scheduler", cluster.scheduler_address)
            == 0
        )
        assert cluster.scheduler.n_tasks >= 20
    assert (
        len({(tmp_path / run / "replicates.csv").read_text() for run in ("one", "two", "dask")})
        == 1
    )


@pytest.mark.parametrize(
    ("flags", "message"),
    [(["--tables", "15"], "'15' is no table"), (["--jobs", "0"], "no number of workers")],
)
def test_a_bad_flag_exits_with_2(flags, message, tmp_path, capsys):
    assert replicate(tmp_path, *flags) == 2
    assert message in capsys.readouterr().err
