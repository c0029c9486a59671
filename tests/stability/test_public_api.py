"""Programs written against a release must keep working: public names and signatures may only grow."""

import inspect
from pathlib import Path

import roughrde
from roughrde._cli import arguments

PINNED = Path(__file__).with_name("public_api.txt")


def signature(function):
    bare = [p.replace(annotation=p.empty) for p in inspect.signature(function).parameters.values()]
    return str(inspect.Signature(bare))


def describe(path, item):
    if inspect.ismodule(item):
        for name in sorted(item.__all__):
            yield from describe(f"{path}.{name}", getattr(item, name))
        return
    yield path + (signature(item) if callable(item) else "")
    for name in dir(item) if inspect.isclass(item) else ():
        if not name.startswith("_"):
            member = getattr(item, name)
            yield f"{path}.{name}" + (signature(member) if callable(member) else "")


def flags(parser):
    for action in parser._actions:
        yield from (f"{parser.prog} {flag}" for flag in action.option_strings)
        for command in action.choices.values() if isinstance(action.choices, dict) else ():
            yield from flags(command)


def public_api():
    return [*describe("roughrde", roughrde), *flags(arguments.parser())]


def test_public_names_signatures_and_flags_are_as_pinned():
    assert public_api() == PINNED.read_text().splitlines()


def test_nothing_is_public_by_accident():
    assert {name for name in dir(roughrde) if not name.startswith("_")} == set(roughrde.__all__) - {"__version__"}
