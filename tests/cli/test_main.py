"""The entry point: exit codes, messages, and terminals that misbehave."""

import os
import subprocess
import sys
import warnings

import pytest

from hstd_r import RError, __version__
from hstd_r.cli import fit
from hstd_r.cli.main import COMMANDS
from hstd_r.cli.output import print_csv
from tests.support import run_python
from tests.support_cli import refusal, run

FIT = ("fit", "data.csv", "--target", "y")


def test_help_imports_nothing_heavy():
    done = run_python("""
        import sys
        from hstd_r.cli.main import COMMANDS, main
        assert main(["--help"]) == 0 and all(main([name, "--help"]) == 0 for name in COMMANDS)
        heavy = {"sklearn", "rpy2", "pandas", "numpy", "scipy", "matplotlib"} & set(sys.modules)
        assert not heavy, heavy
    """)
    assert done.returncode == 0, done.stderr
    assert all(name in done.stdout for name in COMMANDS)


def test_version_and_usage():
    assert run("--version")[:2] == (0, f"hstd-r {__version__}\n")
    assert "usage: hstd-r" in refusal()
    assert "--target" in refusal("fit", "data.csv")


@pytest.mark.parametrize(
    ("raised", "code", "message"),
    [
        (ValueError("bad \x1b[2J"), 2, "error: bad \\x1b[2J\n"),
        (RError("no R"), 2, "error: no R\n"),
        (PermissionError(13, "Permission denied", "a.csv"), 2, "error: a.csv: Permission denied\n"),
        (MemoryError(), 2, "error: out of memory. Use fewer rows, columns or terms.\n"),
        (KeyboardInterrupt(), 130, "interrupted\n"),
    ],
)
def test_a_failure_is_a_message_and_an_exit_code(monkeypatch, raised, code, message):
    def fail(args):
        raise raised

    monkeypatch.setattr(fit, "run", fail)
    assert run(*FIT) == (code, "", message)


def test_a_warning_is_one_plain_line(monkeypatch):
    monkeypatch.setattr(fit, "run", lambda args: warnings.warn("mind this", stacklevel=1) or 0)
    assert run(*FIT) == (0, "", "warning: mind this\n")


def test_a_closed_pipe_ends_quietly():
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "hstd_r", "--version"]
    buffered = {name: value for name, value in os.environ.items() if name != "PYTHONUNBUFFERED"}
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, env=buffered, check=False)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")


def test_a_narrow_terminal_gets_escapes_and_piped_csv_gets_utf8():
    code = """
        from hstd_r.cli import fit, main, output
        name = "gr\\xf6\\xdfe"
        fit.run = lambda args: print(name) or output.print_csv([name], []) or 0
        main.main(["fit", "data.csv", "--target", "y"])
    """
    done = run_python(code, env={"PYTHONIOENCODING": "ascii"})
    assert done.stdout == "gr\\xf6\\xdfe\ngröße\n"


@pytest.mark.parametrize(
    ("value", "written"),
    [
        ("=1+1", "'=1+1"),
        ("+a", "'+a"),
        ("-1+2", "'-1+2"),
        ("@SUM(A1)", "'@SUM(A1)"),
        (" =1", "' =1"),
        ("a;=1", "a;'=1"),
        ("\r=1", "\\x0d=1"),
        ("a=1", "a=1"),
        ("-1", "-1"),
        (-(0.1 + 0.2), "-0.30000000000000004"),
    ],
)
def test_csv_keeps_text_from_becoming_a_formula_and_numbers_whole(capsys, value, written):
    print_csv(["a", "b"], [[value, None]])
    assert capsys.readouterr().out == f"a,b\n{written},\n"


@pytest.mark.parametrize(
    ("flags", "advice"),
    [
        (["--columns", "a", "b"], "with commas"),
        (["--alpha", "0.5"], "Did you mean --l1-ratio?"),
        (["--wieghts=w"], "Did you mean --weights?"),
        (["--verbose", "1"], "--help lists the flags"),
    ],
)
def test_an_unknown_argument_gets_advice(flags, advice):
    assert advice in refusal("fit", "data.csv", "--target", "y", *flags)
