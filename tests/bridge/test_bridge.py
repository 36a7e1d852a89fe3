"""The bridge to R. Whatever concerns how R starts runs in a Python of its own."""

import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

from hstd_r import HierarchicalLasso, HierarchicalStepwise, RError, RSetupError, RWarning
from hstd_r.bridge import discovery
from hstd_r.bridge.calls import call
from hstd_r.replication import draw
from tests.support import ROOT, example, run_python

FIT = """
        import numpy as np
        from hstd_r import HierarchicalLasso, HierarchicalStepwise
        X = np.random.default_rng(0).normal(size=(60, 3))
        y = X[:, 0] * X[:, 1] + np.sin(np.arange(60))
        def fit(seed=0):
            return HierarchicalLasso(random_state=seed).fit(X, y).path_["loss"].sum()
"""


@pytest.fixture(scope="module")
def expected():
    scope = {}
    exec(FIT.replace("\n        ", "\n"), scope)
    return f"{scope['fit']():.10f}"


def output_of(code, **options):
    done = run_python(FIT + code, **options)
    assert (done.returncode, done.stderr) == (0, ""), done.stderr
    return done.stdout.split()


def fake_r_home(folder, version="4.4.1"):
    for part in ("bin", "lib", "library/base"):
        (folder / part).mkdir(parents=True)
    (folder / "library/base/DESCRIPTION").write_text(f"Package: base\nVersion: {version}\n")
    (folder / "lib/libR.so").touch()
    return folder


def test_importing_starts_nothing():
    done = run_python("import sys, hstd_r; print({'rpy2', 'sklearn', 'pandas'} & set(sys.modules))")
    assert done.stdout == "set()\n"


def test_a_missing_or_unfit_r_is_answered_with_the_remedy(tmp_path, monkeypatch):
    for home, message in [
        (tmp_path, "holds no R. Run `unset R_HOME`"),
        (fake_r_home(tmp_path / "old", "3.6.3"), "R 3.6.3 .* is older than 4.2. Install"),
    ]:
        monkeypatch.setenv("R_HOME", str(home))
        with pytest.raises(RSetupError, match=message):
            discovery.find_r_home()
    for name in ("R_HOME", "CONDA_PREFIX"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(sys, "base_prefix", sys.prefix)
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(RSetupError, match="R was not found.*apt-get install r-base-core"):
        discovery.find_r_home()


def test_a_conda_environments_r_comes_first_unless_r_home_is_set(tmp_path, monkeypatch):
    system = discovery.find_r_home()
    (tmp_path / "conda-meta").mkdir()
    own = fake_r_home(tmp_path / "lib" / "R")
    monkeypatch.delenv("R_HOME", raising=False)
    monkeypatch.setattr(sys, "prefix", str(tmp_path))
    assert discovery.find_r_home() == own
    monkeypatch.setenv("R_HOME", str(system))
    assert discovery.find_r_home() == system


def test_an_rpy2_too_new_for_r_is_answered_with_the_pin(tmp_path, monkeypatch):
    monkeypatch.setattr(discovery, "installed_version", lambda name: "3.6.7")
    error = discovery.rpy2_failure(fake_r_home(tmp_path), ImportError("undefined symbol"))
    assert 'too new for R 4.4.1. Run `pip install "rpy2-rinterface<3.6.6"`' in str(error)


def test_a_missing_r_package_is_answered_with_its_command():
    with pytest.raises(RSetupError, match="apt-get install r-cran-nosuchpackage"):
        call("require_package", name="nosuchpackage")


def test_the_doctor_answers_faults_with_remedies(tmp_path):
    doctor = "import sys; from hstd_r.cli.main import main; sys.exit(main(['doctor']))"
    # A glmnet that cannot be loaded hides the real one.
    (tmp_path / "glmnet").mkdir()
    (tmp_path / "glmnet/DESCRIPTION").write_text("Package: glmnet\nVersion: 0.0\n")
    for env, remedy in [
        ({"R_HOME": str(tmp_path)}, "unset R_HOME"),
        ({"R_HOME": str(fake_r_home(tmp_path / "broken"))}, "pip install"),
        ({"R_LIBS": str(tmp_path)}, "r-cran-glmnet"),
    ]:
        ill = run_python(doctor, env=env)
        assert (ill.returncode, ill.stderr) == (1, "")
        assert remedy in ill.stdout.splitlines()[-1]


def test_r_starts_with_no_profile_and_no_trace_and_the_user_can_take_it_up(tmp_path, expected):
    (tmp_path / ".RData").write_text("not a workspace")
    (tmp_path / ".Rprofile").write_text(
        'cat("hello\\n"); RNGkind("Wichmann-Hill"); options(OutDec = ","); stop("no")\n'
    )
    code = """
        import locale, os, signal, subprocess
        def handler(*_): pass
        signal.signal(signal.SIGINT, handler)
        def state():
            child = sorted(subprocess.check_output(["env", "-0"]).split(b"\\0"))
            settings = locale.setlocale(locale.LC_ALL), signal.getsignal(signal.SIGINT)
            return dict(os.environ), child, settings
        before = state()
        print(f"fit={fit():.10f} unchanged={state() == before}")

        os.remove(".Rprofile")  # The user's own call of rpy2 3.5 would run it.
        from rpy2 import rinterface
        rinterface.initr()
        print(f"seeded={'.Random.seed' in rinterface.globalenv.keys()}")
        rinterface.baseenv["library"]("MASS")
        share = rinterface.baseenv["R.home"]("share")
        print(f"finds_files={rinterface.baseenv['dir.exists'](share)[0]}")
    """
    env = {"HOME": str(tmp_path), "PWD": str(tmp_path), "LANG": "C.UTF-8", "LC_ALL": None}
    printed = output_of(code, cwd=tmp_path, env=env)
    assert printed == [f"fit={expected}", "unchanged=True", "seeded=False", "finds_files=True"]


def test_the_profile_can_be_asked_for(tmp_path, expected):
    (tmp_path / ".Rprofile").write_text('options(from_profile = 7); RNGkind("Wichmann-Hill")\n')
    code = """
        from hstd_r.bridge.calls import call
        print(f"{fit():.10f}", call("getOption", x="from_profile")[0])
    """
    assert output_of(code, cwd=tmp_path, env={"HSTD_R_USE_RPROFILE": "1"}) == [expected, "7.0"]


def test_the_users_own_r_session_is_left_as_it_was(expected):
    code = f"""
        import logging; logging.disable()
        from rpy2 import rinterface, rinterface_lib
        rinterface.initr()
        rinterface_lib.callbacks.consolewrite_print = printer = [].append
        state = rinterface.baseenv["source"]({str(ROOT / "tests/reference/own_session.R")!r})[0]
        before = list(state())
        print(f"{{fit():.10f}}", len(HierarchicalStepwise(engine="step").fit(X, y).coef_) > 0)
        print(list(state()) == before, rinterface_lib.callbacks.consolewrite_print is printer)
    """
    assert output_of(code) == [expected, "True", "True", "True"]


def test_ctrl_c_stops_a_fit_in_r_code_or_compiled_code_and_the_next_one_works(expected):
    code = """
        import os, signal, threading, time
        from hstd_r.bridge import session
        signal.signal(signal.SIGINT, signal.default_int_handler)
        fit()
        wide = np.random.default_rng(1).normal(size=(900, 30))
        noise = np.random.default_rng(2).normal(size=900)
        def press():
            while not (session.lock.locked() and not time.sleep(0.2) and session.lock.locked()):
                time.sleep(0.01)
            os.kill(os.getpid(), signal.SIGINT)
        in_r = HierarchicalStepwise(engine="step", start="full")
        compiled = HierarchicalLasso(glmnet_args={"thresh": 1e-300, "maxit": 1e4}, lambdas=1e-7)
        fits = [(in_r, wide, wide[:, 0] + noise), (compiled, wide[:200], noise[:200])]
        for endless, *data in fits:
            threading.Thread(target=press, daemon=True).start()
            try:
                endless.fit(*data)
            except KeyboardInterrupt:
                print("interrupted", f"{fit():.10f}")
    """
    assert output_of(code) == ["interrupted", expected] * 2


def test_threads_give_the_serial_results():
    def work(seed):
        X, y = example(seed=seed)
        model = HierarchicalLasso(random_state=seed) if seed % 2 else HierarchicalStepwise()
        return pd.concat([model.fit(X, y).coef_, draw("1", seed + 1).train[1]])

    with ThreadPoolExecutor(4) as pool:
        for seed, result in enumerate(pool.map(work, range(8))):
            pd.testing.assert_series_equal(result, work(seed), check_exact=True)


def test_processes_give_the_serial_results_and_spare_the_parents_folder():
    code = """
        import multiprocessing, os, sys, warnings
        from hstd_r.bridge.calls import call
        warnings.filterwarnings("ignore", "This process .* is multi-threaded")
        models = [HierarchicalLasso(random_state=seed) for seed in range(3)]
        serial = [fit(seed) for seed in range(3)]
        # Before the pools: a child of Python 3.13 complains at exit of their resource tracker.
        if os.fork() == 0:
            fit()
            sys.exit()
        os.wait()
        for method, workers in [("fork", 2), ("spawn", 1)]:
            with multiprocessing.get_context(method).Pool(workers) as pool:
                fits = pool.starmap(HierarchicalLasso.fit, [(model, X, y) for model in models])
            print(np.allclose([model.path_["loss"].sum() for model in fits], serial, rtol=1e-12))
        print(os.path.isdir(call("tempdir")[0]), len(set(serial)))

        from joblib import parallel_config
        from hstd_r import stability
        from hstd_r.replication import simulate
        def results(jobs):
            return (
                stability(HierarchicalLasso(), X, y, n_subsamples=3, n_jobs=jobs),
                simulate(["1", "2"], ["hierarchical_lasso"], replicates=1, n_jobs=jobs),
            )
        serial = results(1)
        with parallel_config("multiprocessing"):
            print(*(ours.equals(theirs) for ours, theirs in zip(results(2), serial)))
    """
    assert output_of(code) == ["True", "True", "True", "3", "True", "True"]


@pytest.mark.parametrize(
    "array",
    [
        np.arange(12).reshape(3, 4),
        np.arange(24, dtype=np.float32).reshape(4, 6)[::2, ::-2],
        np.arange(24.0).reshape(2, 3, 4).T,
        np.array([2**40, -1]),
        np.arange(3, dtype=">f8"),
        np.empty((5, 0)),
    ],
)
def test_an_array_comes_back_as_it_went_and_outlives_r_collecting_it(array):
    returned = call("identity", x=array)
    call("gc")
    call("numeric", length=array.size)
    np.testing.assert_array_equal(returned, array)
    assert returned.shape == array.shape


def test_r_indexes_a_matrix_as_numpy_does():
    assert call("rowSums", x=np.array([[1, 2, 3], [10, 20, 30]])).tolist() == [6, 60]


def test_warnings_and_errors_arrive_in_the_users_names(capfd):
    names = ["age", "age:bmi"].__getitem__
    with pytest.warns(RWarning, match="^age:bmi is odd$"):
        call("warning", names, text="V2 is odd")
    with pytest.raises(RError, match="age is wrong"):
        call("stop", names, text="V1 is wrong")
    call("message", text="chatter")
    assert tuple(capfd.readouterr()) == ("", "")


def test_a_thousand_fits_leave_memory_flat():
    code = """
        import gc, sys
        from hstd_r.bridge.calls import call
        model = HierarchicalLasso(lambdas=0.1)
        def measure(fits):
            for _ in range(fits):
                model.fit(X, y)
            gc.collect()
            return np.array([*call("gc")[:, 0], sys.getallocatedblocks(), sys.getrefcount(None)])
        before = measure(100)
        print(*np.abs(measure(1000) - before))
    """
    r_nodes, r_vector_cells, python_blocks, references_to_none = map(float, output_of(code))
    # One design left behind by each fit would be 540,000 cells.
    assert max(r_nodes, r_vector_cells) < 20_000
    assert references_to_none < 1_000
    # Python 3.10 gives each function a cache at its 1,024th call.
    assert python_blocks < (1_000 if sys.version_info >= (3, 11) else 2_000)
