"""The solver that Pyomo knows as SolverFactory("cplex_model")."""

from typing import Any

from pyomo.opt import SolverFactory, SolverResults, SolverStatus, TerminationCondition

CONDITIONS = {
    "solved": TerminationCondition.optimal,
    "infeasible": TerminationCondition.infeasible,
    "stalled": TerminationCondition.minStepLength,
    "iteration_limit": TerminationCondition.maxIterations,
    "time_limit": TerminationCondition.maxTimeLimit,
    "evaluation_error": TerminationCondition.error,
    "interrupted": TerminationCondition.userInterrupt,
}


@SolverFactory.register("cplex_model", doc="Complementarity problems, by cplex-model")
class PyomoSolver:
    """`options` are the arguments of `Model.solve`. After a solve, `result` is its Result."""

    name = "cplex_model"

    def __init__(self, options: dict[str, Any] | None = None, **_: Any) -> None:
        self.options = dict(options or {})
        self.result: Any = None

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def __enter__(self) -> "PyomoSolver":
        return self

    def __exit__(self, *_: Any) -> None:
        return None

    def solve(
        self,
        model: Any,
        *,
        tee: bool = False,
        timelimit: float | None = None,
        load_solutions: bool = True,
        options: dict[str, Any] | None = None,
        keepfiles: bool = False,
        symbolic_solver_labels: bool = False,
        **more: Any,
    ) -> Any:
        """Only a solution is loaded into the model; a failed solve leaves its values as they were."""
        from .pyomo_model import PyomoModel

        translated = PyomoModel(model)
        arguments: dict[str, Any] = {"verbose": tee, "time_limit": timelimit} | self.options | (options or {}) | more
        self.result = result = translated.solve(**arguments)
        if load_solutions and result.success:
            translated.load(result)
        report = SolverResults()
        report.solver.name, report.solver.message, report.solver.time = (self.name, result.message, result.seconds)
        report.solver.status = SolverStatus.ok if result.success else SolverStatus.warning
        report.solver.termination_condition = CONDITIONS[result.status]
        return report
