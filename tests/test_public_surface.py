"""The public surface may grow and never shrink: every line of public-surface.txt must still hold.

A line is a name, a function with its parameters, or a command's flag. Run this file to add the lines of new ones.
"""

import inspect
from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules

import pytest
from typer.main import get_command

import lowrank_recsys
from lowrank_recsys.cli._app import app

PINNED = Path(__file__).with_name("public-surface.txt")


def public_objects():
    """Everything in a public package's `__all__`, and the public members of the classes among them."""
    packages = [found.name for found in iter_modules(lowrank_recsys.__path__) if found.name[0] != "_"]
    for package in ["lowrank_recsys", *(f"lowrank_recsys.{name}" for name in packages)]:
        for name in getattr(import_module(package), "__all__", ()):
            value = getattr(import_module(package), name)
            yield f"{package}.{name}", value
            repeated = package != "lowrank_recsys" and name in lowrank_recsys.__all__
            if inspect.isclass(value) and not issubclass(value, Exception) and not repeated:
                for member in sorted({*dir(value), *getattr(value, "__dataclass_fields__", ())}):
                    if member[0] != "_" or member in ("__len__", "__iter__", "__getitem__"):
                        yield f"{package}.{name}.{member}", getattr(value, member, None)


def result_attributes():
    """Attributes that exist only on instances."""
    ratings = lowrank_recsys.load_ratings("demo")
    results = {
        "load_ratings": ratings,
        "RSVM.fit": lowrank_recsys.RSVM(max_iter=4).fit(ratings),
        "complete": lowrank_recsys.complete([[1, 2], [2, None]]),
    }
    return [f"result of {maker}: {name}" for maker, result in results.items() for name in dir(result) if name[0] != "_"]


def described(value):
    """The parameters, without annotations. A default that is no literal shows as Ellipsis."""
    if not callable(value) or (inspect.isclass(value) and issubclass(value, Exception)):
        return ""

    def plain(parameter):
        literal = parameter.default is parameter.empty or isinstance(parameter.default, str | float | int | None)
        return parameter.replace(annotation=parameter.empty, default=parameter.default if literal else ...)

    return str(inspect.Signature([plain(parameter) for parameter in inspect.signature(value).parameters.values()]))


def flags(command, words="lowrank-recsys"):
    yield words
    arguments = [parameter for parameter in command.params if parameter.param_type_name == "argument"]
    yield from (f"{words} argument {place}" for place in range(1, len(arguments) + 1))
    for option in (parameter for parameter in command.params if parameter not in arguments):
        for flag in (*option.opts, *option.secondary_opts):
            yield f"{words} {flag}" + " VALUE" * (not option.is_flag) + " (optional)" * (not option.required)
    for name, subcommand in getattr(command, "commands", {}).items():
        yield from flags(subcommand, f"{words} {name}")


def surface():
    return [
        *(name + described(value) for name, value in public_objects()),
        *result_attributes(),
        *flags(get_command(app)),
    ]


def accepts_every_call(new, old):
    """Whether each call that suits the parameters `old` suits `new` too, with the same meaning."""

    def parse(text):
        names = {}
        exec(f"def function{text}: pass", names)
        return list(inspect.signature(names["function"]).parameters.values())

    new, old = parse(new), parse(old)
    by_name = {parameter.name: parameter for parameter in new}
    for place, before in enumerate(old):
        now = by_name.pop(before.name, None)
        if now is None or before.default not in (before.empty, now.default):
            return False
        if before.kind != before.KEYWORD_ONLY and now.kind != before.kind:
            return False
        if before.kind == before.POSITIONAL_OR_KEYWORD and new.index(now) != place:
            return False
    return all(
        now.default is not now.empty or now.kind in (now.VAR_KEYWORD, now.VAR_POSITIONAL) for now in by_name.values()
    )


def holds(line, present):
    if line in present or f"{line} (optional)" in present:
        return True
    name, _, parameters = line.partition("(")
    successors = [now.removeprefix(name) for now in present if now.startswith(f"{name}(")]
    return " " not in name and bool(parameters) and any(accepts_every_call(now, f"({parameters}") for now in successors)


@pytest.mark.filterwarnings("ignore::lowrank_recsys.Notice")
def test_nothing_public_is_gone_or_changed():
    present = set(surface())
    assert [line for line in PINNED.read_text("utf-8").splitlines() if not holds(line, present)] == []


@pytest.mark.parametrize(
    ("new", "kept"),
    [
        ("(a, b=1, d=0, *, c=2, e=None)", True),
        ("(a=0, b=1, c=2)", True),
        ("(a, *, b=1, c=2)", False),
        ("(a, d=0, b=1, *, c=2)", False),
        ("(a, b=1, *, c=3)", False),
        ("(a, b=1, *, c=2, d)", False),
        ("(z, b=1, *, c=2)", False),
        ("(a, b=1)", False),
    ],
)
def test_only_compatible_changes_pass(new, kept):
    assert holds("f(a, b=1, *, c=2)", {f"f{new}"}) == kept


if __name__ == "__main__":
    PINNED.write_text("\n".join(sorted({*PINNED.read_text("utf-8").splitlines(), *surface()})) + "\n", "utf-8")
