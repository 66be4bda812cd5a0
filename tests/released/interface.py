"""Describes the public interface as plain data."""

import inspect
import io
import os
import re
from contextlib import redirect_stdout
from dataclasses import MISSING, fields, is_dataclass
from unittest.mock import patch

import polars as pl

import fastsettle as fs
import fastsettle_datagen
from fastsettle.cli import main
from tests.released.outputs import ERS_STATEMENT
from tests.released.stored import stored_case

# These come only from functions, so their constructors are not public.
RETURNED_CLASSES = ("Result", "Simulation")


def parameters_of(function):
    return [
        {
            "name": parameter.name,
            "kind": parameter.kind.name,
            "default": "required" if parameter.default is parameter.empty else repr(parameter.default),
        }
        for parameter in inspect.signature(function).parameters.values()
    ]


def fields_of(record_class):
    """A dataclass's constructor, which `Risk.__new__` hides from `inspect.signature`."""

    def default_of(field):
        return field.default if field.default_factory is MISSING else field.default_factory()

    return [
        {
            "name": field.name,
            "kind": "KEYWORD_ONLY" if field.kw_only else "POSITIONAL_OR_KEYWORD",
            "default": repr(default_of(field)),
        }
        for field in fields(record_class)
        if field.init
    ]


def exported():
    """Each exported object, by the name that a program uses."""
    names = {f"fs.{name}": getattr(fs, name) for name in fs.__all__}
    for module_name in ("arrays", "charts"):
        module = getattr(fs, module_name)
        names |= {f"fs.{module_name}.{name}": getattr(module, name) for name in module.__all__}
    return names | {"datagen.Spec": fastsettle_datagen.Spec, "datagen.generate": fastsettle_datagen.generate}


def examples():
    """One of each kind of object that a program holds."""
    case = stored_case("ers-own-view")
    result = fs.settle(case)
    return {
        "case": case,
        "result": result,
        "simulation": fs.simulate(stored_case("eils"), draws=1),
        "reconciliation": fs.reconcile(result, pl.DataFrame(ERS_STATEMENT)),
        "explanation": fs.explain(result),
        "deadlines": fs.deadlines("ers", "2025-03-31"),
        "risk": fs.Risk(),
        "ers_rules": fs.ErsRules(),
        "eils_rules": fs.EilsRules(),
        "ancillary_rules": fs.AncillaryRules(),
        "dam_rules": fs.DamRules(),
    }


def python_interface():
    """The parameters of each name that can be called, and for any other name what it is."""
    described = {}
    for name, value in exported().items():
        if inspect.ismodule(value):
            described[name] = "module"
        elif not callable(value):
            described[name] = repr(value)
        elif name.removeprefix("fs.") in RETURNED_CLASSES:
            described[name] = "class"
        elif inspect.isclass(value) and issubclass(value, Exception):
            described[name] = next(base.__name__ for base in value.__mro__ if base.__module__ == "builtins")
        else:
            described[name] = fields_of(value) if is_dataclass(value) else parameters_of(value)
    for owner, example in examples().items():
        for name in dir(example):
            if not name.startswith("_"):
                member = getattr(example, name)
                described[f"{owner}.{name}"] = parameters_of(member) if inspect.isroutine(member) else "attribute"
    return described


def help_rows(*command):
    """The rows of the boxes that --help prints, wide enough that none wraps."""
    with patch.dict(os.environ, COLUMNS="1000"), redirect_stdout(io.StringIO()) as printed:
        assert main([*command, "--help"]) == 0
    text = re.sub(r"\x1b\[[0-9;]*m", "", printed.getvalue())
    return [line.strip("│ *") for line in text.splitlines() if line.startswith("│")]


def command_names():
    first_words = [row.split()[0] for row in help_rows() if row]
    return [word for word in first_words if not word.startswith("-")]


def command_line(command):
    """Each flag's spellings, and each argument by its place, with what --help says of its values."""
    described = {}
    position = 0
    for row in help_rows(command):
        if not re.match(r"--[a-z]|[A-Z]{2,}\b", row):  # the rest of a description
            continue
        names = re.match(r"(--?[a-z][\w-]* +)*", row)[0].split()
        if not names:
            position += 1
            names = [f"argument {position}"]
        default = re.search(r"\[default: (.*?)\]", row)
        choices = re.search(r"\[choices: (.*?)\]", row)
        for name in names:
            described[name] = {
                "required": "[required]" in row,
                "default": default[1] if default else None,
                "choices": choices[1].split(", ") if choices else [],
            }
    return described
