"""Faults of the machine end in the right answer or in one clear line, with nothing lost."""

import os
import re
import shutil
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numba
import numpy as np
import pandas as pd
import pytensor
import pytest
from matplotlib import font_manager
from scipy import stats

import zfb
from zfb import datasets, files
from zfb.cli import describe, report
from zfb.core import style
from zfb.models import BetaHierarchy, Lifetime, PooledBinomial
from zfb.sampling import native, sample

ROOT = Path(__file__).parents[1]
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX limits and devices")


def python(code, *options, cwd=None, **variables):
    command = [sys.executable, *options, "-c", code]
    done = subprocess.run(
        command, cwd=cwd, env=os.environ | variables, capture_output=True, text=True, timeout=400
    )
    assert done.returncode == 0 and "Traceback" not in done.stderr, done.stderr
    return done.stdout


def small_fit():
    return BetaHierarchy().fit(datasets.engine(), seed=1)


def test_a_checkout_is_imported_with_its_own_models(tmp_path):
    for folder in "zfb", "models":
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("*.nb?"))
    code = "import zfb, zfb.models.lifetime as m; print(m.__file__, zfb.models.__file__, sep='\\n')"
    paths = python(code, cwd=tmp_path).splitlines()
    assert [Path(path).parent for path in paths] == [tmp_path / "models"] * 2


# A full disk


@posix_only
def test_a_full_disk_spares_the_earlier_files_and_the_fit(tmp_path):
    fit = small_fit()
    fit.save(tmp_path / "fit.nc")
    before = (tmp_path / "fit.nc").read_bytes()
    code = """if True:
        import resource, signal, pytest, zfb
        from zfb.core import style
        fit, figure = zfb.load("fit.nc"), style.figure()
        fit.plot(figure.add_subplot())
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        for room in 1_000_000, 2_000:
            resource.setrlimit(resource.RLIMIT_FSIZE, (room, resource.RLIM_INFINITY))
            with pytest.raises(zfb.InputError, match="^Cannot write fit.nc: File too large.$"):
                fit.save("fit.nc")
        for name in "plot.png", "plot.pdf", "plot.svg":
            with pytest.raises(zfb.InputError, match="File too large"):
                style.save(figure, name)
        resource.setrlimit(resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        fit.save("later.nc")
    """
    python(code, cwd=tmp_path)
    assert sorted(os.listdir(tmp_path)) == ["fit.nc", "later.nc"]
    assert (tmp_path / "fit.nc").read_bytes() == before
    pd.testing.assert_frame_equal(zfb.load(tmp_path / "later.nc").summary(), fit.summary())


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_results_that_cannot_be_printed_end_in_one_line():
    with open("/dev/full", "w") as full:
        command = [sys.executable, "-m", "zfb", "read", "engine"]
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 2
    assert re.fullmatch("Error: .*No space left on device.\n", done.stderr)


def test_a_file_cut_short_is_not_taken_for_an_interruption(run, monkeypatch):
    def cut_short(*_):
        raise EOFError

    monkeypatch.setattr(describe.output, "say", cut_short)
    with pytest.raises(EOFError):
        run("models")


# The cache of compiled code


def double(x):
    return 2 * x


@pytest.fixture
def from_cache(tmp_path, monkeypatch):
    """Compile a function as a new process would, and say whether the code came from the disk."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    def from_cache(x=1.5):
        function = numba.njit(cache=True)(double)
        assert function(x) == 2 * x
        return bool(function.stats.cache_hits)

    assert not from_cache() and from_cache()
    return from_cache


DAMAGE = {
    "emptied": lambda content: b"",
    "cut short": lambda content: content[: len(content) // 2],
    "zeroed within": lambda content: content[:100] + bytes(len(content) - 110) + content[-10:],
}


@pytest.mark.parametrize("kind", ["*.nbc", "*.nbi"])
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_entry_is_compiled_again(from_cache, tmp_path, kind, damage):
    (path,) = tmp_path.rglob(kind)
    path.write_bytes(DAMAGE[damage](path.read_bytes()))
    assert not from_cache() and from_cache()


def test_an_index_that_names_other_code_is_not_believed(from_cache, tmp_path):
    from_cache(1)
    floats, integers = sorted(tmp_path.rglob("*.nbc"))
    shutil.copy(integers, floats)
    assert not from_cache()


def test_code_that_cannot_be_kept_is_still_run(from_cache, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(native._CacheFile, "_open_for_write", full)
    assert not from_cache(1) and not from_cache(1)


@pytest.mark.parametrize(
    "change", [("__version__", "99"), ("COMPILED_SOURCES", native.COMPILED_SOURCES[1:])]
)
def test_an_upgrade_loads_no_old_code(from_cache, monkeypatch, change):
    monkeypatch.setattr(native, "_code_version", native._code_version.__wrapped__)
    assert from_cache()
    monkeypatch.setattr(native, *change)
    assert not from_cache()


def test_every_file_of_compiled_code_renews_the_cache():
    paths = [*(ROOT / "zfb").rglob("*.py"), *(ROOT / "models").glob("*.py")]
    compiles = re.compile(r"^\s*@(compiled|njit|register_funcify)", re.M)
    found = {path for path in paths if compiles.search(path.read_text("utf-8"))}
    assert found and found <= {ROOT / "zfb" / name for name in native.COMPILED_SOURCES}


@pytest.mark.parametrize("named_by", ["HOME", "PYTENSOR_FLAGS", "PYTENSORRC"])
def test_only_an_unwritable_cache_is_replaced(named_by, tmp_path, monkeypatch):
    (tmp_path / "file").touch()  # nothing can be made below it, even by root
    monkeypatch.setattr(files.tempfile, "tempdir", str(tmp_path))
    for place in "folder", "file":
        cache = tmp_path / place / "a, b"
        (tmp_path / "rc").write_text(f"[global]\nbase_compiledir = {cache}")
        value = {
            "HOME": str(cache),
            "PYTENSOR_FLAGS": f"cxx=,base_compiledir='{cache}'",
            "PYTENSORRC": str(tmp_path / "rc"),
        }
        given = {"HOME": str(tmp_path), named_by: value[named_by]}
        monkeypatch.setattr(os, "environ", dict(given))
        files.replace_unwritable_caches()
        assert (os.environ == given) == (place == "folder")
    assert files._pytensor_folder().name.startswith("zfb-cache-")


@pytest.mark.heavy
def test_a_read_only_install_with_no_home_fits(tmp_path):
    ignored = shutil.ignore_patterns("__pycache__")
    for folder in "zfb", "models":
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=ignored)
    for folder in "distributions", "sampling":  # a file stops root too
        (tmp_path / "zfb" / folder / "__pycache__").touch()
    (tmp_path / "home").touch()
    (tmp_path / "tmp").mkdir()
    code = "import zfb; print(zfb.models.BetaHierarchy().fit(zfb.datasets.engine(), seed=1))"
    places = {"HOME": str(tmp_path / "home"), "TMPDIR": str(tmp_path / "tmp")}
    assert "Check passed" in python(code, cwd=tmp_path, XDG_CACHE_HOME="", **places)
    assert not list((tmp_path / "tmp").glob("zfb-cache-*"))


# Threads and streams


def test_fits_in_two_threads_take_turns_and_leave_the_settings_alone(monkeypatch):
    def settings():
        return (
            pytensor.config.mode,
            pytensor.config.traceback__limit,
            pytensor.config.numba__fastmath,
        )

    def meet(model):
        with pytest.raises(threading.BrokenBarrierError):
            both.wait(timeout=1)
        return density(model)

    before, alone, both, density = settings(), small_fit(), threading.Barrier(2), sample.LogDensity
    monkeypatch.setattr(sample, "LogDensity", meet)
    with ThreadPoolExecutor(2) as pool:
        fits = [job.result() for job in [pool.submit(small_fit) for _ in range(2)]]
    assert settings() == before
    assert all(fit.summary().equals(alone.summary()) for fit in fits)


def test_a_program_with_no_console_fits_and_runs_studies(monkeypatch):
    monkeypatch.setattr(sys, "stderr", None)
    monkeypatch.setattr(sys, "stdout", None)
    assert small_fit().check().passed
    zfb.calibrate(BetaHierarchy(), datasets.engine(), replications=10, seed=1, workers=2)


def test_warnings_stay_out_of_json_when_there_is_no_stderr(run, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", None)
        assert run("fit lifetime engine --engine exact --json").json["warnings"]


@pytest.mark.parametrize("prior", [stats.ecdf([1, 2, 3]), stats.multivariate_normal([1, 2])])
def test_scipy_objects_that_are_no_priors_are_refused(prior):
    with pytest.raises(zfb.InputError, match="not a continuous distribution of one quantity"):
        Lifetime(shape=prior)


# The wait for the first fit


def test_a_terminal_shows_the_exact_answer_and_its_warnings_before_sampling(
    run, monkeypatch, capsys
):
    Path("lots.csv").write_text("time,units,lot\n100,5,A\n200,5,B\n")  # pooling them is warned of
    command = "fit beta-hierarchy lots.csv --seed 1 --require 0.5@100"
    before, original = [], sample.sample
    piped = run(command)

    def sampled(*arguments):
        before.append(capsys.readouterr())
        return original(*arguments)

    monkeypatch.setattr(sample, "sample", sampled)
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    after = run(command)
    assert before[0].out.startswith(run(f"{command} --engine exact").out)
    assert "(MCMC)" in after.out and "Check passed" in after.out and "PASS" not in after.out
    assert set(piped.out.splitlines()) <= set((before[0].out + after.out).splitlines())
    assert before[0].err == piped.err != "" and not after.err
    assert run(f"{command} --json").json["engine"] == "both" and not before[1].out


def test_a_notebook_is_told_of_the_wait_until_it_is_over():
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    code = "from zfb import progress\nwith progress.status('Compiling'):\n    pass"
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code)])
    shown = []

    class Client(nbclient.NotebookClient):
        def process_message(self, message, *rest):
            shown.extend(message["content"].get("data", {}).values())
            return super().process_message(message, *rest)

    Client(notebook, timeout=120).execute()
    assert shown == ["Compiling...", ""]


# Labels


def test_a_name_that_starts_with_an_underscore_stays_in_the_legend():
    ends = [10, 20, 30, 40, np.inf]
    data = zfb.LifeData([10, 20, 30, 40, 50], ends, mode=["_seal", "pin", "_seal", "pin", ""])
    legend = zfb.models.FailureModes(shape=2).exact(data).plot().get_legend()
    assert any("_seal" in text.get_text() for text in legend.get_texts())


def test_a_character_is_drawn_in_any_font_that_has_it():
    letter = "\N{SCRIPT SMALL G}"  # Matplotlib's STIX fonts have it, and its usual font does not
    usual = font_manager.get_font(font_manager.findfont("DejaVu Sans"))
    assert not usual.get_char_index(ord(letter))
    result = PooledBinomial().exact({"group": [letter, "b"], "failures": [0, 1], "units": [9, 9]})
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        result.plot(style.figure().add_subplot()).figure.draw_without_rendering()


@pytest.mark.parametrize(
    "command", ["fit pooled-binomial --engine exact --plot a.png", "report -o a.html"]
)
def test_a_missing_font_is_named_once(command, run, monkeypatch, recwarn):
    monkeypatch.setattr(style, "_family_with", lambda letter: None)
    Path("lots.csv").write_text("group,failures,units\n批次,1,20\nb,0,30\n", encoding="utf-8")
    outcome = run(command, "lots.csv")
    assert [x.code for x in outcome.warnings].count("missing-font") == 1
    assert "'批次'" in outcome.err and not [x for x in recwarn if "Glyph" in str(x.message)]


def test_labels_read_back_without_the_apostrophe_that_protected_them(tmp_path):
    labels = ["=1+2", "-40 C", "+5 V", "@home", "'=1+2", "'t Zand", "O'Neil"]
    files.write_csv(tmp_path / "lots.csv", {"group": labels, "failures": [0] * 7, "units": [9] * 7})
    assert sorted(zfb.read(tmp_path / "lots.csv").group) == sorted(labels)


def test_a_csv_has_a_byte_order_mark_only_if_it_needs_one(tmp_path):
    for label, start in ("Zurich", b"group"), ("Zürich", b"\xef\xbb\xbfgroup"):
        table = {"group": [label, "b"], "failures": [0, 1], "units": [9, 9]}
        files.write_csv(tmp_path / "lots.csv", table)
        assert (tmp_path / "lots.csv").read_bytes().startswith(start)
        assert zfb.read(tmp_path / "lots.csv").to_frame()["group"][0] == label


@pytest.mark.parametrize(
    ("words", "typed"),
    [
        ([r"C:\tests\a.csv", "-o", "my page.html"], r'C:\tests\a.csv -o "my page.html"'),
        (["formula=(1|lot)", "0.8@1000", "1,2", ""], '"formula=(1|lot)" "0.8@1000" "1,2" ""'),
        (["formula=`T (K)`", "Bo's"], "'formula=`T (K)`' 'Bo''s'  # in PowerShell"),
    ],
)
def test_the_reports_command_is_quoted_for_windows(words, typed):
    assert report._for_windows(["zfb", *words]) == f"zfb {typed}"
