"""CGLO as a solver in SimOpt's own harness. It runs in the harness's process, without Ray."""

import math
from collections.abc import Sequence
from typing import Annotated, Any, ClassVar

try:
    from simopt.base import ConstraintType, ObjectiveType, Solver, SolverConfig, VariableType
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        f"CGLOSolver needs SimOpt: pip install simoptlib ({error})."
    ) from None
from pydantic import Field

from cglo_dist.asking.optimizer import Optimizer
from cglo_dist.problem.linear import Linear
from cglo_dist.problem.variables import Integer, Real
from cglo_dist.search.settings import CGLO
from cglo_dist.search.sizing import estimate_size, smallest_budget

GROWTH = 1.15  # the next recommendation is due when the budget spent has grown by this factor
# What SimOpt's interface does not say of its problems: which variables of a mixed one are whole,
# and which sums are fixed or capped.
_WHOLE = {"IRONORE-1": [1]}
_FIXED_SUM = ("NETWORK-1",)
_CAPPED_SUM = {"AMUSEMENTPARK-1": "park_capacity"}  # by this factor of the model


class CGLOConfig(SolverConfig):  # type: ignore[misc]
    box: Annotated[
        tuple[tuple[float, float], ...] | None,  # SimOpt hashes a solver's factors
        Field(default=None, description="bounds of each variable, in place of the problem's"),
    ]
    reach: Annotated[
        float,
        Field(default=2.0, gt=0, description="an infinite bound lies so many start sizes away"),
    ]


def box_of(problem: Any, reach: float) -> list[tuple[float, float]]:
    """Finite bounds for a problem.

    An infinite bound is put `reach` times the start's size away from the start. A start of 0 has
    the size 1.
    """
    box = []
    starts = problem.factors["initial_solution"]
    for start, low, high in zip(starts, problem.lower_bounds, problem.upper_bounds, strict=True):
        far = reach * (abs(start) or 1.0)
        box.append(
            (low if low > -math.inf else start - far, high if high < math.inf else start + far)
        )
    return box


class CGLOSolver(Solver):  # type: ignore[misc]
    """Use it like any of SimOpt's: `ProblemSolver(solver=CGLOSolver(), problem_name="SAN-1")`."""

    name: str = "CGLO"
    config_class: ClassVar[type[SolverConfig]] = CGLOConfig
    class_name_abbr: ClassVar[str] = "CGLO"
    class_name: ClassVar[str] = "Combined Global and Local Search"
    objective_type: ClassVar[ObjectiveType] = ObjectiveType.SINGLE
    constraint_type: ClassVar[ConstraintType] = ConstraintType.STOCHASTIC
    variable_type: ClassVar[VariableType] = VariableType.MIXED
    gradient_needed: ClassVar[bool] = False

    def solve(self, problem: Any) -> None:
        self._recommend(problem.factors["initial_solution"], problem)
        optimizer, streams, due = self._optimizer(problem), dict[int, Any](), 2.0 * problem.dim + 2
        while self.budget.remaining and (job := optimizer.next_job()):
            self.budget.request(1)
            optimizer.report(job.id, self._replicate(problem, job.x, job.seed, streams))
            if self.budget.used >= due or not self.budget.remaining or optimizer.finished:
                due = GROWTH * self.budget.used
                if (x := optimizer.result().x) is not None:
                    self._recommend(list(x.values()), problem)

    def _recommend(self, x: Sequence[float], problem: Any) -> None:
        if not self.recommended_solns or tuple(x) != self.recommended_solns[-1].x:
            self.recommended_solns.append(self.create_new_solution(tuple(x), problem))
            self.intermediate_budgets.append(self.budget.used)

    def _optimizer(self, problem: Any) -> Optimizer:
        name, start = problem.class_name_abbr, problem.factors["initial_solution"]
        box = self.factors["box"] or box_of(problem, self.factors["reach"])
        is_discrete = problem.variable_type == VariableType.DISCRETE
        space = {
            f"x{index + 1}": Integer(math.ceil(low), math.floor(high))
            if is_discrete or index in _WHOLE.get(name, ())
            else Real(low, high)
            for index, (low, high) in enumerate(box)
        }

        def allows(x: Any) -> bool:
            return bool(problem.check_deterministic_constraints(tuple(x.values())))

        constraint: list[Any] = [allows]
        if name in _FIXED_SUM:
            constraint.append(Linear(dict.fromkeys(space, 1), math.fsum(start), math.fsum(start)))
        if name in _CAPPED_SUM:
            most = problem.model.factors[_CAPPED_SUM[name]]
            constraint.append(Linear(dict.fromkeys(space, 1), high=most))
        first = dict(zip(space, start, strict=True))
        usable = allows(first) and all(a <= x <= b for x, (a, b) in zip(start, box, strict=True))
        # Post-replications estimate the answer, so our own estimate is put beyond the budget.
        budget = self.budget.total + estimate_size(self.budget.total)
        return Optimizer(
            space,
            budget=max(budget, smallest_budget(problem.dim)),
            maximize=problem.minmax[0] > 0,
            seed=int(self.rng_list[1].random() * 2**31),
            method=CGLO(common_random_numbers=self.factors["crn_across_solns"]),
            constraint=constraint,
            initial=[first] if usable else None,
            limits={f"c{n}": (None, 0.0) for n in range(problem.n_stochastic_constraints)},
        )

    def _replicate(self, problem: Any, x: Any, seed: int, streams: dict[int, Any]) -> Any:
        """Run one replication. Each new seed of ours gets the next of SimOpt's subsubstreams."""
        if seed not in streams:
            streams[seed] = self.create_new_solution(tuple(x.values()), problem).rng_list
            for rng in self.solution_progenitor_rngs:
                rng.advance_subsubstream()
        solution = type(self.recommended_solns[0])(tuple(x.values()), problem)
        solution.attach_rngs(streams[seed], copy=True)
        problem.simulate(solution, 1)
        limited = solution.stoch_constraints[0] if problem.n_stochastic_constraints else ()
        outputs = {f"c{number}": float(value) for number, value in enumerate(limited)}
        return {"objective": float(solution.objectives[0, 0]), **outputs}
