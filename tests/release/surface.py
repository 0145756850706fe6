"""The public names with their arguments, and the command's flags, as plain data.

Run this file at a release to print what `released.json` must hold from then on.
"""

import argparse
import dataclasses
import importlib
import inspect
import json

import pdisc
from pdisc import _cli

MODULES = ("", ".distributed", ".groups", ".paper", ".plot", ".solutions", ".testing", ".theory")


def arguments(function):
    """Each as "name", "name=default", "*name" (keyword only) or "**name"."""
    marks = {"KEYWORD_ONLY": "*", "VAR_POSITIONAL": "...", "VAR_KEYWORD": "**"}
    return [
        marks.get(p.kind.name, "") + p.name + ("" if p.default is p.empty else f"={p.default!r}")
        for p in inspect.signature(function).parameters.values()
        if not p.name.startswith("_")
    ]


def members(cls):
    fields = [field.name for field in dataclasses.fields(cls)] if is_record(cls) else []
    for name in sorted({*dir(cls), *fields} - set(dir(Exception))):
        if not name.startswith("_"):
            member = getattr(cls, name, None)
            yield name, arguments(member) if callable(member) else None


def is_record(cls):
    return dataclasses.is_dataclass(cls)


def names():
    made_by_users = ("BreakdownError", "Edges", "PseudoGroup", "Scheme", "Verdict")
    found = {}
    for suffix in MODULES:
        module = importlib.import_module(f"pdisc{suffix}")
        for name in module.__all__:
            thing, path = getattr(module, name), f"pdisc{suffix}.{name}"
            is_called = inspect.isfunction(thing) or name in made_by_users
            found[path] = arguments(thing) if is_called else None
            if inspect.isclass(thing):
                found |= {f"{path}.{member}": value for member, value in members(thing)}
    for path, result in nameless_results().items():
        found |= {f"{path}.{member}": value for member, value in members(type(result))}
    return found


def nameless_results():
    """Their classes have no public name, but their members are public."""
    x = [i / 16 for i in range(17)]
    return {
        "pdisc.evolve()": pdisc.evolve("u_t = u_xx", x, [0, 0.01], 1, group=None),
        "pdisc.solve_ode()": pdisc.solve_ode("u_x = -u", x, {"u": 1}, group=None),
    }


def flags():
    found = {}
    for command in (None, *_cli.COMMANDS):
        parser = _cli._parser(command)
        if command:
            (commands,) = (a for a in parser._actions if isinstance(a, argparse._SubParsersAction))
            parser = commands.choices[command]
        for action in parser._actions:
            if not isinstance(action, argparse._SubParsersAction):
                for word in action.option_strings or [action.dest]:
                    found[f"{command or 'pdisc'} {word}"] = [action.default, action.choices]
    return found


if __name__ == "__main__":
    rows = [f"{json.dumps(k)}: {json.dumps(v)}" for k, v in (names() | flags()).items()]
    print("{\n" + ",\n".join(rows) + "\n}")
