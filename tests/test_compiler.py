"""The cache of compiled kernels, and what it shows while it fills, on kernels that are a line long."""

import importlib
import os
import select
import subprocess
import sys
import textwrap
from pathlib import Path

import nbclient
import nbformat
import pytest
import xarray as xr

import bayests_pymc
from bayests_pymc._compiler import cache, machine_code, registry

posix = pytest.mark.skipif(os.name != "posix", reason="needs fork, or a pseudo-terminal")

SOURCES = {
    "top.py": '''
        import tiny.deep.far
        from bayests_pymc._kernels.jit import leaf
        from .near import double

        OFFSET = 1.0

        @leaf
        def answer(out):
            """Of the kernel."""
            def scaled(x):
                return x * SCALE
            out[0] = scaled(double(tiny.deep.far.entry())) + OFFSET

        @leaf
        def negate(out):
            out[0] = -out[0]

        SCALE = 5.0
    ''',
    "near.py": '''
        from bayests_pymc._kernels.jit import leaf, reduction

        def times(factor):
            @leaf
            def multiply(x):
                """Of a callee."""
                return factor * x  # a comment
            return multiply

        double = times(2.0)

        @leaf
        def unused(x):
            return x + 7
    ''',
    "deep/far.py": """
        import numpy as np
        from bayests_pymc._kernels.jit import leaf

        TABLE = np.zeros(2000)
        TABLE[1000] = 4.0

        @leaf
        def entry():
            return TABLE[1000] + 0.0
    """,
}
# The package's own __init__ is left out, because importing PyMC would take most of these tests' time.
PRELUDE = f"""
import logging, os, sys, types
logging.basicConfig(format="%(message)s")
logging.getLogger("pymc.bayests").setLevel("DEBUG")
sys.modules["bayests_pymc"] = types.ModuleType("bayests_pymc")
sys.modules["bayests_pymc"].__path__ = {list(bayests_pymc.__path__)!r}
import numpy as np
from bayests_pymc._compiler import machine_code
from bayests_pymc._kernels.jit import call
from tiny.top import answer, negate
out, emit = np.zeros(1), machine_code.emit
"""
RUN = "call(answer, out); print(out[0])"
PAUSE = "from bayests_pymc._compiler import cache\ncache._fault()  # which compiles a trial\n"
PAUSE += "machine_code.emit = lambda *given: (print('paused', flush=True), input(), emit(*given))[-1]\n"
ANSWER = "41.0\n"


def write_package(folder, old="", new=""):
    assert any(old in source for source in SOURCES.values())
    (folder / "tiny" / "deep").mkdir(parents=True)
    for name, source in SOURCES.items():
        (folder / "tiny" / name).write_text(textwrap.dedent(source).replace(old, new))


def key_of(folder, *edit):
    write_package(folder, *edit)
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        declared = set(registry.bodies)
        try:
            return cache.name_of(importlib.import_module("tiny.top").answer, ("float",))
        finally:
            for name in [name for name in sys.modules if name.partition(".")[0] == "tiny"]:
                del sys.modules[name]
            for function in registry.bodies.keys() - declared:
                del registry.bodies[function]


CHANGES = {
    "the kernel": ("+ OFFSET", "- OFFSET"),
    "a callee in another file": ("factor * x", "factor / x"),
    "a callee in a subfolder": ("+ 0.0", "+ 0.5"),
    "a constant": ("OFFSET = 1.0", "OFFSET = 1.5"),
    "a constant of an inner function": ("SCALE = 5.0", "SCALE = 6.0"),
    "a constant in a closure": ("times(2.0)", "times(3.0)"),
    "the middle of a long array": ("= 4.0", "= 4.000000000001"),
    "a callee's option": ("import leaf, reduction", "import reduction as leaf"),
}
NO_CHANGES = {
    "the docstring": ("Of the kernel.", "Longer,\n    and on two lines."),
    "no docstring": ('"""Of a callee."""', ""),
    "a comment": ("# a comment", "# another"),
    "a kernel that is not called": ("x + 7", "x + 8"),
}


@pytest.mark.parametrize("edit", CHANGES | NO_CHANGES)
def test_the_key_follows_what_a_kernel_runs_and_nothing_else(tmp_path, edit):
    before, after = key_of(tmp_path / "before"), key_of(tmp_path / "after", *(CHANGES | NO_CHANGES)[edit])
    assert (before != after) == (edit in CHANGES)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The cache of the processes that a test starts."""
    write_package(tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache" / "bayests_pymc"


def start(script, **streams):
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE) | streams
    return subprocess.Popen([sys.executable, "-c", PRELUDE + script], text=True, **streams)


def finish(process):
    """What a process logged, once it has printed the right answer."""
    try:
        printed, logged = process.communicate("\n", timeout=120)
    finally:
        process.kill()
    assert printed == ANSWER, logged
    return logged


def compiles(script=RUN):
    return "Compiling answer" in finish(start(script))


@pytest.mark.slow
def test_a_kernel_is_compiled_again_only_if_its_file_is_damaged_or_the_options_change(folder, monkeypatch):
    assert compiles()
    (file,) = folder.glob("*.kernel")
    whole = file.read_bytes()
    assert finish(start(RUN)) == ""
    for damaged in (whole[: len(whole) // 2], whole[:-1] + bytes([whole[-1] ^ 1])):
        file.write_bytes(damaged)
        assert compiles()
        assert file.read_bytes() != damaged
    monkeypatch.setenv("NUMBA_OPT", "1")
    assert compiles()
    assert len(list(folder.glob("*.kernel"))) == 2


@pytest.mark.slow
@pytest.mark.parametrize("killed", [False, True])
def test_a_second_process_waits_for_the_first_and_takes_over_if_that_is_killed(folder, killed):
    with start(PAUSE + RUN) as first:
        assert first.stdout.readline() == "paused\n"
        with start(RUN) as second:
            second.stderr.readline()
            waiting = second.stderr.readline()
            if killed:
                first.kill()
            else:
                finish(first)
            assert waiting == "Waiting for another process to compile answer\n"
            assert finish(second) == "Compiling answer\n" * killed
    assert [file.suffix for file in folder.iterdir() if file.suffix != ".lock"] == [".kernel"]
    assert not compiles()


@pytest.mark.slow
def test_a_read_only_cache_is_read_and_what_it_lacks_is_compiled(folder):
    assert compiles()
    folder.chmod(0o555)
    try:
        if os.access(folder, os.W_OK):
            pytest.skip("this user can write anywhere")
        logged = finish(start(f"call(negate, out); {RUN}"))
    finally:
        folder.chmod(0o755)
    assert "Compiling negate" in logged
    assert "Compiling answer" not in logged


@pytest.mark.slow
def test_a_cache_that_cannot_be_made_costs_only_time(folder):
    folder.parent.write_text("a file in the way")
    assert compiles()


@pytest.mark.slow
@posix
def test_a_child_forked_while_a_thread_compiles_can_compile(folder):
    script = f"""
        import signal, threading, time
        inside = threading.Event()
        machine_code.emit = lambda *given: (inside.set(), time.sleep(0.3), emit(*given))[-1]
        threading.Thread(target=call, args=(negate, np.zeros(1))).start()
        inside.wait()
        if os.fork():
            os.wait()
        else:
            signal.alarm(100)
            {RUN}
    """
    assert compiles(textwrap.dedent(script))


@pytest.mark.slow
@posix
def test_a_terminal_shows_one_line_that_moves_and_is_then_cleared(folder):
    ours, theirs = os.openpty()
    finish(start(RUN, stderr=theirs))
    shown = b""
    while select.select([ours], [], [], 0.1)[0]:
        shown += os.read(ours, 4096)
    os.close(ours)
    os.close(theirs)
    explanation, line = shown.decode().split("\n")
    *stages, last = [stage.strip() for stage in line.split("\r") if stage]
    assert "first use" in explanation
    assert all(stage.startswith("Compiling answer") for stage in stages)
    assert {stage.split()[-1] for stage in stages} >= {"multiply", "entry", "optimising"}
    assert last == ""


@pytest.mark.slow
def test_a_notebook_shows_progress_and_saves_none_of_it(folder):
    shown = []

    class Watching(nbclient.NotebookClient):
        def process_message(self, message, *rest):
            shown.append(message["content"].get("data", {}).get("text/plain", ""))
            return super().process_message(message, *rest)

    cell = nbformat.v4.new_code_cell(f"{PRELUDE}call(negate, out); {RUN}")
    notebook = nbformat.v4.new_notebook(cells=[cell])
    Watching(notebook, timeout=120, resources={"metadata": {"path": Path.cwd()}}).execute()
    for kernel in ("negate", "answer"):
        assert len({text for text in shown if f"Compiling {kernel}" in text}) > 2
    nbformat.validate(notebook)
    assert [output.get("text") or output["data"] for output in cell.outputs] == [{}, ANSWER]


@pytest.mark.slow
def test_a_log_gets_one_line_however_many_kernels_are_compiled(folder):
    logged = finish(start(f"logging.getLogger('pymc.bayests').setLevel('INFO'); call(negate, out); {RUN}"))
    assert logged.count("\n") == 1


@pytest.mark.slow
@posix
def test_a_file_system_without_locks_still_keeps_kernels(folder):
    assert compiles(
        f"import fcntl\ndef flock(*_): raise OSError(37, 'No locks available')\nfcntl.flock = flock\n{RUN}"
    )
    assert not compiles()


def test_a_folder_that_cannot_be_written_is_tried_once(tmp_path, monkeypatch):
    tries, real = [], os.open

    def refusing(path, *rest, **named):
        if "denied" in str(path):
            tries.append(path)
            raise PermissionError(13, "Access is denied")
        return real(path, *rest, **named)

    monkeypatch.setattr(os, "open", refusing)
    monkeypatch.setattr(cache, "folders", lambda: [tmp_path / "denied", tmp_path / "own"])
    with cache._locked("kernel", "kernel") as used:
        assert (used.name, len(tries)) == ("own", 1)


@pytest.mark.slow
def test_compiling_for_later_fails_if_nothing_can_be_kept(folder):
    folder.parent.write_text("a file in the way")
    script = f"from bayests_pymc._compiler import route\n{RUN}\nroute.check_kept(set(route.kernels_in_use()))"
    logged = finish(start(script))
    assert "no folder in which to keep them" in logged
    assert "RuntimeError: The kernels could not be written" in logged


@pytest.mark.slow
def test_a_kernels_error_is_its_own(folder, monkeypatch):
    monkeypatch.setenv("NUMBA_BOUNDSCHECK", "1")
    logged = finish(start(f"{RUN}; call(negate, np.zeros(0))"))
    assert logged.endswith("IndexError: index is out of bounds\nThis was raised within the kernel negate.\n")


@pytest.mark.slow
def test_without_numbas_compiler_the_cache_serves_and_an_error_names_the_switch(folder, monkeypatch):
    assert compiles()
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    assert "NUMBA_DISABLE_JIT forbids" in finish(start(f"{RUN}; call(negate, out)"))


@pytest.mark.slow
@pytest.mark.skipif(not machine_code.runs_portable_code(), reason="this processor has no wheel")
def test_shipped_kernels_serve_any_cache_and_numba_but_not_a_lesser_processor(folder, monkeypatch):
    monkeypatch.setenv("NUMBA_CPU_NAME", machine_code.PORTABLE_CPU)
    assert compiles()
    monkeypatch.delenv("NUMBA_CPU_NAME")
    folder.rename("shipped")
    shipped = "from bayests_pymc._compiler import cache\ncache.SHIPPED = cache.Path('shipped')\n"
    assert not compiles(f"{shipped}cache.numba.__version__ = '0.0'\n{RUN}")
    assert compiles(f"{shipped}machine_code._NEEDS = 'a-feature-of-the-future'\n{RUN}")


BREAKAGES = {
    "an import": "sys.modules['bayests_pymc._compiler.translation'] = None",
    "the layout": "from bayests_pymc._compiler import checks; checks._ARRAY = ()",
    "the code": "machine_code.emit = None",
}


@pytest.mark.slow
@pytest.mark.parametrize("broken", BREAKAGES)
def test_plain_numba_takes_over_with_one_warning(folder, broken):
    logged = finish(start(f"{BREAKAGES[broken]}\ncall(negate, out); {RUN}"))
    assert logged.count("Plain numba is used instead") == 1


@pytest.mark.slow
def test_both_routes_give_the_same_draws(folder):
    build = "bts.mtar(bts.datasets.nile().mask(lambda y: y.index == 1900), order=1)"
    quiet = "cores=1, progressbar=False, compute_convergence_checks=False"
    script = f"bts.sample({build}, 20, tune=0, random_seed=1, {quiet})"
    ours = eval(script, {"bts": bayests_pymc}).posterior.to_dataset()
    plain = f"import sys, bayests_pymc as bts\n{BREAKAGES['an import']}\n{script}.to_netcdf('plain.nc')"
    assert (
        "Plain numba"
        in subprocess.run([sys.executable, "-c", plain], capture_output=True, text=True, check=True).stderr
    )
    xr.testing.assert_allclose(ours, xr.load_datatree("plain.nc").posterior.to_dataset(), rtol=1e-6)
