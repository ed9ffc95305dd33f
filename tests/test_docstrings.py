"""The docstrings' examples run."""

import doctest
from importlib import import_module
from pathlib import Path

import pytest

import lowrank_recsys

PACKAGE = Path(lowrank_recsys.__file__).parent


def module_at(path):
    return import_module(".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"))


WITH_EXAMPLES = [module_at(path) for path in sorted(PACKAGE.rglob("*.py")) if b">>> " in path.read_bytes()]
EXAMPLES = [test for module in WITH_EXAMPLES for test in doctest.DocTestFinder().find(module) if test.examples]


@pytest.mark.filterwarnings("ignore::lowrank_recsys.Notice")
@pytest.mark.parametrize("test", EXAMPLES, ids=lambda test: test.name.removeprefix("lowrank_recsys."))
def test_the_example_gives_what_it_shows(test, tmp_path, monkeypatch):
    """It starts with no names, so that it works as it stands when a user pastes it."""
    monkeypatch.chdir(tmp_path)
    test.globs, report = {"__name__": "__main__"}, []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert not runner.run(test, out=report.append).failed, "".join(report)
