"""What a fit or a command does to the process around it: filters, caches, the terminal and Ctrl-C."""

import io
import logging
import os
import signal
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from kit import CAPACITIES
from typer.testing import CliRunner

import bayesfrag as bf
from bayesfrag import progress
from bayesfrag.cli.app import app
from bayesfrag.compatibility.retired_helpers import prefixed_warnings
from bayesfrag.errors import DataWarning, collected_warnings, warn
from bayesfrag.process import quiet_libraries
from bayesfrag.studies.running import file_digests


def state():
    return list(warnings.filters), logging.root.manager.disable, logging.root.level, list(logging.root.handlers)


def python(code, *words, **options):
    return subprocess.Popen([sys.executable, "-c", code, *map(str, words)], stdout=-1, stderr=-1, text=True, **options)


def test_fits_in_threads_leave_the_filters_and_logging_alone():
    before, engines = state(), ["nuts", "exact", "importance"] * 2

    def work(engine):
        with prefixed_warnings(engine):
            return bf.fit(CAPACITIES, engine=engine, seed=1).diagnostics.engine

    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(work, engines)) == engines
    assert state() == before


def test_each_thread_keeps_its_own_warnings():
    inside, done, held = threading.Event(), threading.Event(), []

    def other():
        with collected_warnings() as messages, quiet_libraries():
            inside.set()
            warn("theirs", DataWarning)
            done.wait(5)
        held.extend(messages)

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        (thread := threading.Thread(target=other)).start()
        inside.wait(5)
        warn("mine", DataWarning)
        warnings.warn("a library's", FutureWarning, stacklevel=1)
        done.set()
        thread.join()
    assert ([str(w.message) for w in caught], held) == (["mine", "a library's"], ["theirs"])


FIRST_FIT = """
import logging, sys, warnings
import bayesfrag as bf
before = list(warnings.filters), list(logging.root.handlers), logging.root.manager.disable
fit = bf.fit(bf.read_observations(sys.argv[1]), seed=1, engine=sys.argv[2], draws=2000)
assert before == (warnings.filters, logging.root.handlers, logging.root.manager.disable)
print(fit.diagnostics.engine, [name for name in ("pymc", "pytensor", "numba", "arviz") if name in sys.modules])
"""


def test_a_first_fit_of_states_loads_no_compiler_and_leaves_no_filter(examples):
    assert python(FIRST_FIT, examples / "wall_states.csv", "auto").communicate() == ("importance []\n", "")


@pytest.mark.slow
def test_everything_works_with_no_home_and_no_cache(examples, tmp_path):
    (tmp_path / "file").touch()  # nothing can be made under a file, even by root
    nowhere = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR", "MPLCONFIGDIR"), str(tmp_path / "file" / "x"))
    code = FIRST_FIT + "bf.plot.fragility(fit); fit.to_arviz(); import bayesfrag.damage.kernel"
    environment = os.environ | nowhere | {"TMPDIR": str(tmp_path), "MPLBACKEND": "Agg"}
    out, error = python(code, examples / "demo/lecture_bins.csv", "nuts", env=environment).communicate()
    assert (out.split()[0], error) == ("nuts", "")
    assert not list(tmp_path.glob("bayesfrag-*"))


def test_only_unwritable_caches_are_replaced(tmp_path, monkeypatch):
    from bayesfrag import caches

    (tmp_path / "file").touch()
    environment = {"HOME": str(tmp_path), "PYTENSOR_FLAGS": f"floatX=float64,base_compiledir={tmp_path}/file/x"}
    monkeypatch.setattr(os, "environ", dict(environment))
    caches.redirect_unwritable()
    assert os.environ.keys() == environment.keys()
    assert os.access(spare := os.environ["PYTENSOR_FLAGS"].rsplit("=", 1)[1], os.W_OK)
    caches.remove_spare()
    assert not os.access(spare, os.F_OK)


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_in_a_terminal_and_not_in_a_pipe(monkeypatch, terminal):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(progress, "_DELAY", 0)
    with progress.progress("Study"), progress.progress("Sampling", 8) as job:
        job.advance(2)
        deadline = time.monotonic() + (5 if terminal else 0.1)
        while "25%" not in stream.getvalue() and time.monotonic() < deadline:
            time.sleep(0.01)
    if terminal:
        assert "Study: Sampling [#####---------------] 25%" in stream.getvalue()
        assert not stream.getvalue().split("\r")[-2].strip()
    else:
        assert stream.getvalue() == ""


STUCK = """
import sys, time, bayesfrag.cli.app as cli
from bayesfrag.formats.tables.files import atomic
def command(prog_name):
    with atomic(sys.argv[1]) as scratch:
        scratch.write_text("half")
        while True:
            try:
                print("at work", flush=True)
                time.sleep(60)
            except KeyboardInterrupt:
                if sys.argv[2] == "heeds":
                    raise
cli.app = command
cli.main()
"""


@pytest.mark.parametrize(
    ("name", "manner"), [("SIGINT", "heeds"), ("SIGINT", "swallows"), ("SIGTERM", "swallows"), ("SIGHUP", "heeds")]
)
def test_a_signal_ends_a_command_and_leaves_no_file(tmp_path, name, manner):
    number = getattr(signal, name)
    run = python(STUCK, tmp_path / "out.nc", manner, preexec_fn=lambda: signal.signal(number, signal.SIG_DFL))
    assert run.stdout.readline() == "at work\n"
    run.send_signal(number)
    assert run.communicate(timeout=30)[1] == "Interrupted.\n"
    assert (run.returncode, list(tmp_path.iterdir())) == (128 + number, [])


def bayesfrag(*words, **options):
    return subprocess.run([sys.executable, "-m", "bayesfrag", *words], stderr=-1, text=True, timeout=120, **options)


def test_a_full_disk_gets_one_message_and_leaves_the_old_file(examples, tmp_path):
    resource = pytest.importorskip("resource")
    (saved := tmp_path / "fit.nc").write_text("the old one")
    ended = bayesfrag(
        *("fit", examples / "demo/lecture_bins.csv", "--out", saved),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, 30_000)),
    )
    assert (ended.returncode, ended.stderr.count("\n")) == (2, 1)
    assert (saved.read_text(), list(tmp_path.iterdir())) == ("the old one", [saved])


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has a device that is always full")
@pytest.mark.parametrize(("sink", "option"), [("full", "--json"), ("full", "--help"), ("closed", "--by=wall")])
def test_a_result_that_cannot_be_printed_gets_one_message(tmp_path, sink, option):
    (tmp_path / "t.csv").write_text("capacity [g],wall\n0.4,a\n0.5,a\n")
    reader, writer = os.pipe()
    os.close(reader)
    with Path("/dev/full").open("w") as full, os.fdopen(writer, "w") as closed:
        ended = bayesfrag("inspect", tmp_path / "t.csv", option, stdout=full if sink == "full" else closed)
    assert (ended.returncode, ended.stderr.count("\n")) == (2, 1)
    assert "could not be printed" in ended.stderr


def test_letters_that_the_output_lacks_are_escaped(tmp_path):
    (tmp_path / "t.csv").write_text("capacity [g],city\n0.4,Łódź\n0.5,Łódź\n0.7,Łódź\n", encoding="utf-8")
    result = CliRunner(charset="cp1252").invoke(app, ["fit", str(tmp_path / "t.csv"), "--by", "city"])
    assert result.exit_code == 0
    assert "Group \\u0141ód\\u017a" in result.stdout


def test_an_input_on_another_drive_is_named_by_its_whole_path(tmp_path, monkeypatch):
    def across_drives(*_):
        raise ValueError("path is on mount 'D:', start on mount 'C:'")

    (tmp_path / "t.csv").write_text("capacity [g]\n0.4\n")
    with monkeypatch.context() as patch:
        patch.setattr("os.path.relpath", across_drives)
        digests = file_digests([tmp_path / "t.csv"], tmp_path)
    assert list(digests) == [str(tmp_path / "t.csv")]


def test_ctrl_c_during_sampling_gives_no_partial_fit(monkeypatch):
    from nutpie import sample

    def interrupted(*arguments, **keywords):
        sampler = sample(*arguments, **keywords)
        sampler.wait = lambda timeout: signal.default_int_handler(signal.SIGINT, None)
        return sampler

    monkeypatch.setattr("nutpie.sample", interrupted)
    with pytest.raises(KeyboardInterrupt):
        bf.fit(CAPACITIES, engine="nuts", seed=1)


def test_ctrl_c_while_the_command_loads_leaves_no_traceback():
    code = """
import runpy, sys
class Pressed:
    def find_spec(self, name, *_):
        if name == "typer":
            raise KeyboardInterrupt
sys.meta_path.insert(0, Pressed())
runpy.run_module("bayesfrag", run_name="__main__")
"""
    ended = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert (ended.returncode, ended.stderr) == (130, "Interrupted.\n")
