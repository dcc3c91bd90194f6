"""The reference page is the public surface, so neither may change without the other."""

import importlib
import inspect
import re
from pathlib import Path

import pytest
import typer.main
from commands import invoke

from plantguard.cli import app

PAGE = (Path(__file__).parent.parent / "docs" / "reference.md").read_text(encoding="utf-8")
MODULES = [f"plantguard{part}" for part in ("", ".plants", ".lab", ".plot", ".adapters.gym")]
RETURNED = {"Decision", "Run", "Status"}


def section(title):
    return " ".join(PAGE.split(f"\n## {title}\n")[1].split("\n## ")[0].split())


def call(name, function):
    bare = [
        p.replace(annotation=p.empty)
        for p in inspect.signature(function).parameters.values()
        if p.name != "self"
    ]
    return f"{name}{inspect.Signature(bare)}"


def entries(name, thing):
    """A name's call, and those of its own members."""
    if inspect.ismodule(thing) or (inspect.isclass(thing) and issubclass(thing, Exception)):
        yield name
        return
    yield name if name in RETURNED else call(name, thing)
    for owner in getattr(thing, "__mro__", ()):
        for member in vars(owner) if owner.__module__.startswith("plantguard") else ():
            found = getattr(thing, member, None)
            if not member.startswith("_") and name != "SafeActions":
                yield call(f".{member}", found) if inspect.isroutine(found) else f".{member}"


@pytest.mark.parametrize("name", MODULES)
def test_it_gives_every_public_name_with_its_arguments(name):
    module, text = importlib.import_module(name), section(f"`{name}`")
    actual = {entry for each in module.__all__ for entry in entries(each, getattr(module, each))}
    assert sorted(entry for entry in actual if f"{entry}`" not in text) == []
    promised = re.findall(r"`(?:[A-Z]\w+(?=\.))?(\.?\w+\(.*?\))`", text)
    assert sorted(set(promised) - actual) == []


def test_it_gives_every_command_with_its_flags():
    rows = dict(re.findall(r"\| `plantguard (\w+)(.*?)` \|", section("Commands")))
    promised = {name: set(re.findall(r"--\w+", row)) for name, row in rows.items()}
    assert promised == {
        name: {flag for p in command.params for flag in p.opts if flag.startswith("--")}
        for name, command in typer.main.get_command(app).commands.items()
    }


def test_the_command_tells_its_version():
    assert re.fullmatch(r"plantguard \d+\.\d+\.\d+\n", invoke("--version").output)
