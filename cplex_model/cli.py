"""The command line. Exit status: 0 solved, 1 not solved, 2 bad input."""

import argparse
import contextlib
import csv
import importlib
import json
import os
import sys
import warnings
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np

from . import __version__, registry, storage
from .errors import AlgorithmError, Error, FormatError, ModelError, import_extra, nearest
from .formats.cases import read_cases
from .naming import entry_name
from .problem import Problem
from .targets import load_target, parameter_of, parameters_from, parse_settings, parse_value


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="cplex-model", description="Solve complementarity problems.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for run in (solve, check, compare, sweep, list_):
        command = commands.add_parser(run.__name__.rstrip("_"), help=run.__doc__, description=run.__doc__)
        command.set_defaults(run=run)
        add = command.add_argument
        if run is not list_:
            add("target", metavar="TARGET", help="a library model, file.py, file.py:Class or a data file")
            add("--set", action="append", default=[], metavar="NAME=VALUE", help="a parameter, or NAME[LABEL]")
        if run in (solve, sweep):
            add("-a", "--algorithm", default="auto", help="see `cplex-model list`")
            add("-o", "--option", action="append", default=[], metavar="NAME=VALUE", help="of the algorithm")
        if run in (solve, sweep, compare):
            add("--tol", type=float, metavar="T", help="1e-8, or 1e-7 for a linear conic program")
            add("--max-iterations", type=int, metavar="N")
            add("--time-limit", type=float, metavar="S", default=60.0 if run is compare else None, help="of each solve")
        if run in (solve, compare):
            add("--plot", metavar="FILE", help="draw the residual by iteration")
            add("--json", action="store_true", help="print JSON and nothing else")
        if run is solve:
            add("--start", metavar="FILE", help="a saved result")
            add("--output", metavar="FILE", help="save the result as .json, .npz or .csv")
            add("-q", "--quiet", action="store_true", help="leave out the iteration log")
        if run is sweep:
            add("cases", metavar="CASES", help="a CSV file with parameters as its header")
            add("--output", metavar="FILE", help="write the rows here and not to standard output")
            add("--workers", type=int, default=1, metavar="N", help="processes")
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: print(f"warning: {message}", file=sys.stderr)
            return arguments.run(arguments)
    except Error as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 1
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1


def _problem(arguments: argparse.Namespace) -> Problem:
    if getattr(arguments, "plot", None):
        import_extra("matplotlib", "plot")
    with contextlib.redirect_stdout(sys.stderr):  # a script may print
        return load_target(arguments.target, parse_settings(arguments.set, "--set"))


def _limits(arguments: argparse.Namespace) -> dict[str, Any]:
    return {key: getattr(arguments, key) for key in ("tol", "max_iterations", "time_limit")}


def _algorithm(arguments: argparse.Namespace) -> Any:
    return registry.make_algorithm(arguments.algorithm, parse_settings(arguments.option, "-o"))


def _print_json(content: Any) -> None:
    print(json.dumps(storage.jsonable(content, nonfinite=lambda _: None)))


def solve(arguments: argparse.Namespace) -> int:
    """solve a model or a data file"""
    if arguments.output:
        storage.kind_of(arguments.output)
    problem, start = _problem(arguments), arguments.start and storage.load(arguments.start)
    verbose = not (arguments.json or arguments.quiet)
    with contextlib.redirect_stdout(sys.stderr if arguments.json else sys.stdout):
        result = problem.solve(_algorithm(arguments), start=start, verbose=verbose, **_limits(arguments))
    if arguments.json:
        fields = ("status", "message", "algorithm", "residual", "iterations", "seconds", "objective", "x")
        proof = result.certificate and vars(result.certificate)
        _print_json({key: getattr(result, key) for key in fields} | {"certificate": proof, "values": result._values})
    elif not verbose:
        print(result)
    if arguments.output:
        result.save(arguments.output)
    if arguments.plot:
        from .analysis.plots import save_convergence

        save_convergence([result], arguments.plot)
    return 0 if result.success else 1


def check(arguments: argparse.Namespace) -> int:
    """check the derivatives, and prove or refute the properties of F"""
    problem = _problem(arguments)
    report = problem.check_derivatives()
    print(problem, report, "", problem.analyze(), sep="\n")
    return 0 if report.ok else 1


def compare(arguments: argparse.Namespace) -> int:
    """run every algorithm that applies, side by side"""
    problem, results, refusals = _problem(arguments), {}, {}
    say = (lambda _: None) if arguments.json else lambda line: print(line, flush=True)
    say(f"{'algorithm':<25}{'status':<18}{'iterations':>10}{'evaluations':>13}{'residual':>10}{'seconds':>10}")
    for name in registry.algorithms():
        try:
            if reason := registry.make_algorithm(name, {}).refusal(problem):
                raise AlgorithmError(reason)
            results[name] = result = problem.solve(name, **_limits(arguments))
        except AlgorithmError as error:
            if name == "auto":
                raise
            refusals[name] = str(error)
            continue
        numbers = f"{result.iterations:>10}{result.evaluations:>13}{result.residual:>10.1e}{result.seconds:>10.3f}"
        say(f"{name:<25}{result.status:<18}{numbers}")
        if result.status == "interrupted":
            break
    for name, reason in refusals.items():
        say(f"{name:<25}does not apply: {reason}")
    if arguments.json:
        fields = ("status", "iterations", "evaluations", "residual", "seconds")
        ran = {name: {key: getattr(result, key) for key in fields} for name, result in results.items()}
        _print_json(ran | {name: {"refusal": reason} for name, reason in refusals.items()})
    if arguments.plot:
        from .analysis.plots import save_convergence

        save_convergence(list(results.values()), arguments.plot, list(results))
    return 0 if any(result.success for result in results.values()) else 1


def sweep(arguments: argparse.Namespace) -> int:
    """solve one case for each row of a CSV file, and write one row for each"""
    from .analysis.sweep import sweep as results_of

    problem: Any = _problem(arguments)
    if not getattr(problem, "parameter_values", None):
        raise ModelError(f"{arguments.target} has no parameters to sweep")
    rows = read_cases(arguments.cases, lambda key: parameter_of(problem, key) is not None)
    for key in rows[0].cells:
        if parameter_of(problem, key) is None and key.lower() not in ("", "case", "name", "scenario", "id"):
            raise FormatError(
                f"the column {key!r} is no parameter; {nearest(key, problem.parameter_values)}", arguments.cases
            )
    cases = []
    for row in rows:
        given = {key: parse_value(cell) for key, cell in row.cells.items() if parameter_of(problem, key)}
        try:
            cases.append(parameters_from(problem, given))
        except ModelError as error:
            raise FormatError(str(error), arguments.cases, row.line) from None
    variables = problem.names.variables.values()
    entries = [entry_name(v.name, v.axes, at) for v in variables for at in np.ndindex(v.places.shape)]
    fields, solved = ("status", "residual", "iterations", "objective"), 0
    settings = _limits(arguments) | {"algorithm": _algorithm(arguments)}
    with contextlib.ExitStack() as stack:
        pool = stack.enter_context(ProcessPoolExecutor(arguments.workers)) if arguments.workers > 1 else None
        for k, result in enumerate(results_of(problem, cases, pool, settings)):
            if k == 0:
                file = stack.enter_context(_opened(arguments.output)) if arguments.output else sys.stdout
                writer = csv.writer(file, lineterminator="\n")
                writer.writerow(map(storage.as_text_cell, [*rows[0].cells, *fields, *entries, "message"]))
            cells = [
                c if isinstance(parse_value(c), int | float) else storage.as_text_cell(c)
                for c in rows[k].cells.values()
            ]
            values = np.concatenate([np.ravel(result[variable.name]) for variable in variables]).tolist()
            writer.writerow([*cells, *(getattr(result, key) for key in fields), *values, result.message])
            file.flush()
            solved += result.success
    return 0 if solved == len(cases) else 1


def _opened(path: str) -> Any:
    try:
        return open(path, "w", encoding="utf-8", newline="")
    except OSError as error:
        raise FormatError(f"cannot be written: {error.strerror}", path) from None


def list_(arguments: argparse.Namespace) -> int:
    """list the library's models and the algorithms"""
    models = importlib.import_module("cplex_model.models")
    sections = (("Models", models.names(), models.get), ("Algorithms", registry.algorithms(), registry.algorithm_class))
    for title, names, find in sections:
        print(title)
        for name in names:
            found = find(name)
            text = sys.modules[found.__module__].__doc__ if title == "Algorithms" else None
            print(f"  {name:<25}{(text or found.__doc__ or '').strip().partition(chr(10))[0]}")
    return 0
