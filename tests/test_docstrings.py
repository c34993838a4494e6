"""Every public function and class is documented in full, and its example runs."""

import dataclasses
import doctest
import inspect
import re
import shutil
from typing import Any

import pytest

import sweep
from processes import started, while_it_runs

PUBLIC = {name: getattr(sweep, name) for name in sweep.__all__}
DOCUMENTED = [
    name
    for name, each in PUBLIC.items()
    if (inspect.isfunction(each) or inspect.isclass(each)) and each is not Any  # as Scalar is
]
NEED_A_SERVICE = [name for name in DOCUMENTED if "scheduler.json" in PUBLIC[name].__doc__]


def section(name, *titles):
    """The text under these numpydoc headings."""
    pieces = re.split(r"^(\w+)\n-+\n", inspect.getdoc(PUBLIC[name]), flags=re.MULTILINE)
    sections = dict(zip(pieces[1::2], pieces[2::2], strict=True))
    return "".join(sections.get(title, "") for title in titles)


def listed(text):
    heads = (line.partition(" : ")[0] for line in text.splitlines() if not line.startswith(" "))
    return {word for head in heads for word in re.findall(r"\w+", head)}


@pytest.mark.parametrize("name", DOCUMENTED)
def test_each_argument_and_field_is_described(name):
    each = PUBLIC[name]
    if inspect.isfunction(each):
        arguments = {word for word in inspect.signature(each).parameters if word[0] != "_"}
        assert arguments <= listed(section(name, "Parameters"))
    elif dataclasses.is_dataclass(each) and each.__module__.startswith("sweep.results"):
        assert set(inspect.get_annotations(each)) <= listed(section(name, "Attributes"))
    assert ">>> " in section(name, "Examples")


def run_example(name):
    example = doctest.DocTestParser().get_doctest(
        section(name, "Examples"), {"sweep": sweep}, name, None, None
    )
    failed, attempted = doctest.DocTestRunner(verbose=False).run(example)
    assert attempted > failed == 0


@pytest.fixture(scope="module")
def after_the_example_of_run(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder := tmp_path_factory.mktemp("example"))
        run_example("run")
    return folder


@pytest.mark.slow
@pytest.mark.parametrize("name", [n for n in DOCUMENTED if n not in (*NEED_A_SERVICE, "run")])
def test_the_example_runs(name, after_the_example_of_run, tmp_path):
    shutil.copytree(after_the_example_of_run, tmp_path, dirs_exist_ok=True)
    run_example(name)


@pytest.mark.slow
def test_the_examples_of_the_service_run(tmp_path):
    with started("serve", "--state", "sweeps", "--workers", "1") as service:
        while_it_runs(service, (tmp_path / "sweeps/scheduler.json").exists)
        for name in NEED_A_SERVICE:
            run_example(name)
