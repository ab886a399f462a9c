"""The papers' tables beside ours, as Markdown: python benchmarks/papers.py DATA."""

import csv
import itertools
import sys
from pathlib import Path

import numpy as np

from cplex_model import models

# Table 1 of Ji, Wang and Li: the mean iterations of their Algorithms 1 and 13 at (n, m).
TABLE_1 = {(5, 2): (5.4, 15), (10, 5): (13.5, 20.6), (10, 10): (12.9, 19.3), (15, 5): (16.0, 55.9)}
TABLE_1 |= {(15, 10): (20.7, 34.3), (20, 5): (30.1, 100.7), (20, 10): (37.4, 157.4), (25, 5): (42.0, 217.2)}
TABLE_1 |= {(25, 10): (47.0, 348.0), (25, 15): (45.1, 477.9)}
PRINTED = {"c0": 1.0, "c_min": 0.01, "sigma1": 0.5, "sigma2": 2.0}  # the most favourable of the printed ranges


def wang_ma_li(data: Path) -> None:
    with open(data / "wang-ma-li-tables.csv") as file:
        runs = list(csv.DictReader(file))
    print("| Problem | Start | p = 1.2 | p = 2 | p = 5 | p = 10 |\n|---|---|---|---|---|---|")
    excess = []
    for (name, start), own in itertools.groupby(runs, lambda run: (run["model"], run["start"])):
        model, x, cells = models.get(name)(), np.squeeze([float(word) for word in start.split()]), []
        for run in own:
            result = model.solve("smoothing-trust-region", p=float(run["p"]), start=x, tol=1e-6)
            excess.append(result.iterations - int(run["published"]) if result.success else np.inf)
            cells.append(f"{result.iterations if result.success else result.status} ({run['published']})")
        print(f"| `{name}` | {start} | {' | '.join(cells)} |")
    solved, near, equal = (sum(map(test, excess)) for test in (np.isfinite, lambda e: e <= 3, lambda e: e == 0))
    print(f"\n{solved} of {len(runs)} solved, {near} in at most three iterations more than published, {equal} equal.")
    for n in (200, 512, 800, 1024):
        counts = [models.Ahn(n).solve("smoothing-trust-region", p=p, tol=1e-6).iterations for p in (1.2, 2, 5, 10)]
        print(f"Ahn, n = {n}: {counts}")


def ji_wang_li(starts: int = 5, limit: int = 400) -> None:
    print("\n| n, m | Algorithm 1, paper | Our defaults | Printed parameters | Algorithm 13, paper | Ours |")
    print("|---|---|---|---|---|---|")
    for size, (first, second) in TABLE_1.items():
        runs = [models.JiWangLi(*size, seed).solve("continuous-trust-region", tol=1e-6) for seed in range(starts)]
        ours = f"{np.mean([run.iterations for run in runs]):.1f}" if all(run.success for run in runs) else "unsolved"
        slow = ["", ""]
        if size[0] <= 10:  # they run to the limit, which takes long at the larger sizes
            for k, (name, options) in enumerate((("continuous-trust-region", PRINTED), ("continuous-descent", {}))):
                run = models.JiWangLi(*size).solve(name, tol=1e-6, max_iterations=limit, **options)
                slow[k] = str(run.iterations) if run.success else f"{run.residual:.0e} after {run.iterations}"
        print(f"| {size[0]}, {size[1]} | {first} | {ours} | {slow[0]} | {second} | {slow[1]} |", flush=True)


def monteiro_pang() -> None:
    print("\n| Model | Variant | Iterations | Residual |\n|---|---|---|---|")
    cases = [(f"`cubic`, n = {n}", models.Cubic(n), v) for n in (5, 10, 20) for v in ("implicit", "standard")]
    cases += [("`implicit`", models.Implicit(), "implicit"), ("`convex-program`", models.ConvexProgram(), "program")]
    for name, model, variant in cases:
        result = model.solve("potential-reduction", variant=variant)
        print(f"| {name} | {variant} | {result.iterations} | {result.residual:.0e} |")


if __name__ == "__main__":
    wang_ma_li(Path(sys.argv[1]))
    ji_wang_li()
    monteiro_pang()
