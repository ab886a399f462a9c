"""Speed on the public files. Reading is left out of every time but CSDP's, where it is taken off."""

import csv
import multiprocessing
import re
import resource
import shutil
import subprocess
import tempfile
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from measure import friction_residual, geometric_mean, has_peer, in_turns, run_peer, timed
from scipy import sparse

import cplex_model as cm
from cplex_model.cones import PSD, Box

SICONOS = ("NSGS", "NSN_AC", "PROX", "ADMM")
FRICTION_LIMIT, CLARABEL_LIMIT = 5.0, 20.0  # seconds
CLARABEL_MEMORY = 16 * 2**30


def friction(data: Path, profile: Path | None) -> None:
    peers, table = SICONOS if has_peer("python3-siconos", "python3-scipy") else (), []
    warnings.simplefilter("ignore")
    print(f"  {'seconds to 1e-8':<30}{'contacts':>9}", *(f"{name:>8}" for name in ("ours", *peers)))
    paths, solved = sorted((data / "friction").glob("*.hdf5")), 0
    for path in paths:
        problem: Any = cm.read(path)
        seconds, result = timed(lambda problem=problem: problem.solve(time_limit=FRICTION_LIMIT), within=1.0)
        runs = [(seconds, result.x)]
        if problem.shape[1] == 3:
            runs += [
                run_peer("siconos_friction.py", p, FRICTION_LIMIT, problem.W, q=problem.q, mu=problem.mu) for p in peers
            ]
        times = [t if friction_residual(problem.W, problem.q, problem.mu, r) <= 1e-8 else np.inf for t, r in runs]
        solved += times[0] < np.inf
        if problem.shape[1] == 3:
            table.append([len(problem.mu), *times])
        if len(problem.mu) >= 50:
            print(f"  {path.stem[:30]:<30}{len(problem.mu):>9}", *(f"{t:>8.3f}" for t in times), flush=True)
    contacts, times = np.array(table)[:, 0], np.array(table)[:, 1:]
    counts = ", ".join(f"{name} {count}" for name, count in zip(("ours", *peers), np.isfinite(times).sum(axis=0)))
    print(f"  we solve {solved} of {len(paths)}; of the {len(times)} in 3D: {counts}")
    for k, name in enumerate(peers, 1):
        both = (contacts >= 200) & np.isfinite(times[:, 0] + times[:, k])
        if both.any():
            ratio = geometric_mean(times[both, k] / times[both, 0])
            print(f"  {name} / ours = {ratio:.2f} on the {both.sum()} files of 200 contacts or more that both solve")
    if profile is not None:
        _draw_profile(times, ("cplex-model", *peers), profile)


def _draw_profile(times: Any, names: tuple[str, ...], path: Path) -> None:
    from matplotlib.figure import Figure

    figure, best = Figure((6.5, 3.6), layout="constrained"), times.min(axis=1, keepdims=True)
    ax, factors = figure.subplots(), np.logspace(0, 3, 300)
    for name, ratios in zip(names, (times / np.where(np.isfinite(best), best, 1)).T):
        ax.semilogx(
            factors, (ratios <= factors[:, None]).mean(axis=1), label=name, linewidth=1 + 1.5 * (name == names[0])
        )
    ax.set(xlabel="time, as a multiple of the fastest solver's", ylabel="share solved to 1e-8", ylim=(0, 1))
    ax.set_title(f"Performance profile on the {len(times)} 3D friction files")
    ax.legend(loc="lower right")
    figure.savefig(path, dpi=100)


def _clarabel(problem: Any) -> tuple[float, float]:
    """Clarabel's own time, without cvxpy's, and the objective at its answer.

    One of its iterations can take minutes and all the memory, so it runs in a process that can be stopped.
    """
    import cvxpy as cp

    n, dual = len(problem.c), problem.program.is_multiplier
    x, constraints = cp.Variable(n), []
    rows = sparse.vstack([sparse.eye_array(n), problem.M[n:, :n]], format="csr")
    offsets, everything = np.concatenate([np.zeros(n), problem.q[n:]]), np.arange(problem.size)

    def values(at: Any) -> Any:
        return rows[at] @ x + offsets[at]

    for part, at in problem.cone.parts:
        places = part.split(everything[at])
        if isinstance(part, Box):
            low, high, side = part.has_lower, part.has_upper, dual[at]
            masks = (low & ~high, high & ~low, np.where(side, ~low & ~high, low & high))
            for mask, rule in zip(masks, (lambda v: v >= 0, lambda v: v <= 0, lambda v: v == 0)):
                constraints += [rule(values(places[mask, 0]))] if mask.any() else []
        elif isinstance(part, PSD):
            entries, weights = part.triangle.position, part.triangle.weight[part.triangle.position]
            constraints += [cp.reshape(values(b[entries]) / weights, (part.order,) * 2, "C") >> 0 for b in places]
        else:
            stacked = cp.reshape(values(places.ravel()), places.shape, "C")
            constraints.append(cp.SOC(stacked[:, 0], stacked[:, 1:], axis=1))
    program = cp.Problem(cp.Minimize(problem.q[:n] @ x), constraints)
    options = {"time_limit": CLARABEL_LIMIT, "max_threads": 1}
    data, chain, inverse = program.get_problem_data("CLARABEL", solver_opts=options)
    answers, answer = multiprocessing.Pipe(duplex=False)

    def solve() -> None:
        resource.setrlimit(resource.RLIMIT_AS, (CLARABEL_MEMORY, CLARABEL_MEMORY))
        times: list[float] = []
        while len(times) < 5 and sum(times) < 1:
            solution = chain.invert(chain.solve_via_data(program, data, solver_opts=dict(options)), inverse)
            times.append(solution.attr["solve_time"])
        found = solution.primal_vars.get(x.id)
        answer.send((min(times), np.nan if found is None else problem.objective(np.ravel(found))))

    process = multiprocessing.get_context("fork").Process(target=solve)
    process.start()
    process.join(CLARABEL_LIMIT + 2)
    seconds, value = answers.recv() if answers.poll() else (CLARABEL_LIMIT if process.is_alive() else np.nan, np.nan)
    process.kill()
    return min(seconds, CLARABEL_LIMIT), value


def _beside_csdp(problem: Any, path: Path) -> tuple[tuple[float, Any], tuple[float, float]]:
    """Our time and result; and CSDP's time, less that of a run that stops at once, and its objective."""
    with tempfile.TemporaryDirectory() as usual, tempfile.TemporaryDirectory() as idle:
        Path(idle, "param.csdp").write_text("maxiter=0\n")

        def run(folder: str) -> str:
            return subprocess.run(["csdp", path.resolve()], capture_output=True, text=True, cwd=folder).stdout

        ours, (seconds, output), (reading, _) = in_turns(
            problem.solve, partial(run, usual), partial(run, idle), within=15
        )
    found = re.search(r"Dual objective value: (\S+)", output)
    return ours, (seconds - reading, float(found[1]) if found else np.nan)


def _is_published(value: float | None, published: str) -> bool:
    digits, _, exponent = published.partition("e")
    half_a_place = 0.5 * 10.0 ** (int(exponent or 0) - len(digits.partition(".")[2]))
    return value is not None and abs(value - float(published)) <= max(half_a_place, 1e-5 * abs(float(published)))


def programs(folder: Path, with_clarabel: bool = True) -> None:
    warnings.simplefilter("ignore")
    with open(folder / "optima.csv") as file:
        optima = dict(list(csv.reader(file))[1:])
    with_csdp = folder.name == "sdplib" and shutil.which("csdp") is not None
    if folder.name == "sdplib" and not with_csdp:
        print("  skipped: the peer needs Debian's package coinor-csdp")
    ratios: dict[str, list[float]] = {"CSDP": [], "Clarabel": []}
    print(f"  seconds; * marks a missed optimum, Clarabel is stopped at {CLARABEL_LIMIT:g}, and nan is a crash")
    for name, published in optima.items():
        (path,) = folder.glob(f"{name}.*")
        problem = cm.read(path)
        (seconds, result), csdp = _beside_csdp(problem, path) if with_csdp else (timed(problem.solve, 5), None)
        if result.certificate is not None:
            print(f"  {name:<18}{result.certificate.kind} {result.status}; published: {published}")
            continue
        runs = {"ours": (seconds, result.objective if result.success else None)}
        runs |= {"CSDP": csdp} if csdp else {}
        counts = not with_csdp or runs["CSDP"][0] > 0.1
        runs |= {"Clarabel": _clarabel(problem)} if counts and with_clarabel else {}
        cells = (f"{who} {t:.3f}{' *'[not _is_published(value, published)]}" for who, (t, value) in runs.items())
        print(f"  {name:<18}", *(f"{cell:<18}" for cell in cells), flush=True)
        for peer in ratios.keys() & runs.keys():
            ratios[peer] += [seconds / runs[peer][0]] if counts and runs[peer][0] > 0 else []
    for peer, own in ratios.items():
        if own:
            mean = geometric_mean(own)
            print(f"  ours / {peer} = {mean:.2f} in the geometric mean of {len(own)} files, at worst {max(own):.2f}")
