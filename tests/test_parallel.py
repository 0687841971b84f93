"""Tasks on every kind of executor."""

import os
import subprocess
import sys
import threading
import warnings
from concurrent.futures import Future, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool

import arviz as az
import pymc as pm
import pytest

from bayests_pymc import BayestsWarning, DataWarning
from bayests_pymc._parallel import map_tasks, run_tasks


@pytest.fixture(params=["inline", "threads", "processes"])
def executor(request):
    if request.param == "threads":
        with ThreadPoolExecutor(3) as pool:
            yield pool
    else:
        yield 1 if request.param == "inline" else 2


@pytest.mark.slow
def test_errors_and_warnings_stay_with_their_task(executor):
    def work(x):
        warnings.warn(f"about {x}", DataWarning, stacklevel=1)
        return 6 // x

    filters = list(warnings.filters)
    found = map_tasks(work, [1, 0, 2, 3], executor=executor, progressbar=False)
    assert [each.value for each in found] == [6, None, 3, 2]
    assert found[1].error.startswith("ZeroDivisionError")
    assert [[str(w) for w in each.warnings] for each in found] == [[f"about {x}"] for x in (1, 0, 2, 3)]
    assert warnings.filters == filters


def test_tasks_do_not_see_the_callers_model():
    with pm.Model() as outer:
        found = map_tasks(lambda _: pm.Model.get_context(error_if_none=False), [0], progressbar=False)
        assert pm.modelcontext(None) is outer
    assert (found[0].value, found[0].error) == (None, None)


@pytest.mark.slow
def test_tasks_are_taken_only_as_there_is_room(executor):
    taken = []
    tasks = (taken.append(x) or x for x in range(40))
    for done, _ in enumerate(run_tasks(abs, tasks, total=40, executor=executor, progressbar=False)):
        assert len(taken) <= done + 6
    assert done == 39


def test_a_task_may_have_tasks_of_its_own():
    with ThreadPoolExecutor(1) as pool:
        options = {"executor": pool, "progressbar": False}
        found = map_tasks(lambda x: map_tasks(abs, [x, x], **options)[1].value, [-2], **options)
    assert found[0].value == 2


def test_a_task_whose_worker_dies_is_tried_again(tmp_path):
    def work(x):
        if x == 1 and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os._exit(1)
        return x

    found = map_tasks(work, range(3), executor=2, progressbar=False)
    assert (tmp_path / "died").exists()
    assert [each.value for each in found] == [0, 1, 2]


class Failing:
    """An executor that runs tasks at once, but for the calls listed, whose workers are lost."""

    def __init__(self, lost, breaks=False):
        self.lost, self.breaks, self.calls = lost, breaks, 0

    def submit(self, function, *arguments):
        if self.breaks and self.calls > min(self.lost):
            raise BrokenProcessPool
        future = Future()
        if self.calls in self.lost:
            future.set_exception(BrokenProcessPool() if self.breaks else OSError("worker lost"))
        else:
            future.set_result(function(*arguments))
        self.calls += 1
        return future


def test_a_task_that_always_loses_its_worker_fails_alone():
    found = map_tasks(abs, [-1, -2, -3], executor=Failing({1, 3}), progressbar=False)
    assert [(each.value, each.error) for each in found] == [
        (1, None),
        (None, "OSError: worker lost"),
        (3, None),
    ]


@pytest.mark.slow
def test_the_local_cores_take_over_from_a_broken_pool():
    with pytest.warns(BayestsWarning, match="executor broke"):
        found = map_tasks(abs, [-1, -2, -3], executor=Failing({1}, breaks=True), progressbar=False)
    assert [each.value for each in found] == [1, 2, 3]


@pytest.mark.slow
def test_a_script_needs_no_main_guard(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "from bayests_pymc._parallel import map_tasks\n"
        "print('started')\n"
        "print([each.value for each in map_tasks(lambda x: x + 1, [1, 2], executor=2)])\n"
    )
    printed = subprocess.run([sys.executable, script], capture_output=True, text=True, check=True).stdout
    assert printed.count("started") == 1
    assert "2/2" in printed
    assert "[2, 3]" in printed


@pytest.mark.slow
def test_a_scripts_functions_may_be_annotated_with_its_type_aliases(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "from bayests_pymc._parallel import map_tasks\n"
        "type Tree[T] = T | list[Tree[T]]\n"
        "type Count = int\n"
        "def double(x: Tree[Count]) -> Count:\n"
        "    return 2 * x\n"
        "print([each.error or each.value for each in map_tasks(double, [1, 2], executor=2, progressbar=False)])\n"
    )
    printed = subprocess.run([sys.executable, script], capture_output=True, text=True, check=True).stdout
    assert printed.strip() == "[2, 4]"


def test_refusals():
    with pytest.raises(TypeError, match="executor must be"):
        map_tasks(abs, [1], executor=ThreadPoolExecutor)
    with pytest.raises(ValueError, match="at least 1"):
        map_tasks(abs, [1], executor=0)
    lock = threading.Lock()
    with pytest.raises(TypeError, match="executor=1"):
        map_tasks(lambda _: lock, [1, 2], executor=2, progressbar=False)


@pytest.mark.slow
def test_idle_workers_follow_the_caller_and_are_replaced_when_a_module_changes(tmp_path, monkeypatch):
    def on_workers(function):
        return {
            each.error or each.value for each in map_tasks(function, [0, 1], executor=2, progressbar=False)
        }

    def surroundings(_):
        return os.getcwd(), os.environ["A_SETTING"], az.rcParams["stats.ci_prob"]

    before = on_workers(lambda _: os.getpid())
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("A_SETTING", "on")
    with az.rc_context({"stats.ci_prob": 0.5}):
        assert on_workers(surroundings) == {(os.getcwd(), "on", 0.5)}
    assert on_workers(lambda _: os.getpid()) == before
    for answer in 1, 22:
        (tmp_path / "edited_module.py").write_text(f"ANSWER = {answer}\n")
        assert on_workers(lambda _: __import__("edited_module").ANSWER) == {answer}
