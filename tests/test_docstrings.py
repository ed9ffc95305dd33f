"""The docstrings' examples run, and every public name has one and stands in the API reference."""

import doctest
import inspect
from importlib import import_module
from pathlib import Path

import pytest

import lowrank_recsys

PACKAGE = Path(lowrank_recsys.__file__).parent


def module_at(path):
    return import_module(".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"))


WITH_EXAMPLES = [module_at(path) for path in sorted(PACKAGE.rglob("*.py")) if b">>> " in path.read_bytes()]
EXAMPLES = [test for module in WITH_EXAMPLES for test in doctest.DocTestFinder().find(module) if test.examples]
PUBLIC = {
    f"{package.__name__}.{name}": getattr(package, name)
    for package in [lowrank_recsys, *map(module_at, sorted(PACKAGE.glob("[!_]*/__init__.py")))]
    for name in getattr(package, "__all__", ())
    if package is lowrank_recsys or name not in lowrank_recsys.__all__
}


@pytest.mark.filterwarnings("ignore::lowrank_recsys.Notice")
@pytest.mark.parametrize("test", EXAMPLES, ids=lambda test: test.name.removeprefix("lowrank_recsys."))
def test_the_example_gives_what_it_shows(test, tmp_path, monkeypatch):
    """It starts with no names, so that it works as it stands when a user pastes it."""
    monkeypatch.chdir(tmp_path)
    test.globs, report = {"__name__": "__main__"}, []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert not runner.run(test, out=report.append).failed, "".join(report)


def test_every_public_class_and_function_has_an_example():
    documented = {name: inspect.getdoc(value) or "" for name, value in PUBLIC.items() if callable(value)}
    assert [name for name, text in documented.items() if "Examples\n--------\n" not in text] == []


def test_the_reference_lists_every_public_name():
    words = (Path(__file__).parents[1] / "docs" / "api.md").read_text("utf-8").replace("`", " ").split()
    assert [name for name in PUBLIC if name not in words] == []
