"""A description of everything public, to compare with each `saved/surface*.json`."""

import argparse
import dataclasses
import hashlib
import inspect
import warnings

import sdrekit as sk
from sdrekit._cli import _parser
from support import ROOT, spring


def describe_call(function):
    """Each parameter as [name, kind, default]. A `**` that only passes keywords on is left out."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
        if p.kind is not p.VAR_KEYWORD
    ]


def public_names(thing):
    return [name for name in dir(thing) if not name.startswith("_")]


def describe_calls():
    calls = {}
    for prefix, module in (("", sk), ("models.", sk.models)):
        for name in module.__all__:
            thing = getattr(module, name)
            if inspect.ismodule(thing) or thing is sk.SolverError:
                continue
            calls[prefix + name] = describe_call(thing)
            for member in [*public_names(thing), "__call__"] if inspect.isclass(thing) else []:
                if inspect.isroutine(method := getattr(thing, member)):
                    calls[f"{prefix}{name}.{member}"] = describe_call(method)
    return calls


def describe_fields():
    problem, x = spring(), [0.5, 0.2]
    report = sk.Problem(1, 0, 1, 1).check(1)
    run = sk.simulate(problem, x, 0.1, 0.1)
    with warnings.catch_warnings(action="ignore"):
        results = [
            *(problem, sk.Controller(problem), sk.MatrixSum(1, []), sk.models.lorenz()),
            *(run, run.stats, sk.care(1, 1, 1, 1), report, report.findings[0], sk.SolverError()),
            *(sk.hjb_residual(problem, x), sk.error_bound(problem, x, 1)),
            *(sk.optimal_form(problem, x), sk.stability_criterion(problem, x)),
            *(sk.sample_values(problem, x), sk.dare(1, 1, 1, 1), sk.LowRank(1)),
            *(sk.care(-1, 1, sk.LowRank(1), 1), sk.Observer(problem, [1, 0], 1, 1, x)),
        ]
    return {
        type(result).__name__: {
            "names": [name for name in public_names(result) if name not in dir(Exception)],
            "order": [field.name for field in dataclasses.fields(result)]
            if dataclasses.is_dataclass(result)
            else [],
        }
        for result in results
    }


def describe_flags(parser, command="sdrekit"):
    flags = {}
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, subparser in action.choices.items():
                flags |= describe_flags(subparser, f"{command} {name}")
            continue
        for name in action.option_strings or [action.dest]:
            flags[f"{command} {name}"] = {
                "form": [action.nargs, action.required, str(action.default)],
                "choices": [str(choice) for choice in action.choices or []],
            }
    return flags


def describe_surface():
    examples = sorted((ROOT / "examples" / "cpp").iterdir())
    return {
        "calls": describe_calls(),
        "fields": describe_fields(),
        "flags": describe_flags(_parser()),
        "cpp_example": {
            path.name: hashlib.sha256(path.read_text("utf-8").encode()).hexdigest()
            for path in examples
        },
    }
