"""Each method's own settings. An instance, or a method's name, is passed as `method`."""

import difflib
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, ClassVar, Literal

from cglo_dist.problem.space import Space
from cglo_dist.problem.variables import is_number
from cglo_dist.result import plain
from cglo_dist.search.sizing import MOST_REPLICATIONS, design_size, estimate_size

# The largest value of each setting that sizes an array. The others count replications.
MOST = {"candidates": 20_000, "global_candidates": 20_000, "initial_points": 10_000}
MOST |= {"regions": 1000, "replication_floor": 1000}


@dataclass(frozen=True, kw_only=True)
class Settings:
    """What every method has.

    Args:
        logit: the objective is a probability; model the logit of its mean (equation 16).
    """

    name: ClassVar[str]
    logit: bool = False

    def __post_init__(self) -> None:
        self._check_flags("logit")

    def _check_flags(self, *names: str) -> None:
        for name in names:
            if not isinstance(value := getattr(self, name), bool):
                raise TypeError(f"{name} must be True or False, not {value!r}.")

    def _check_counts(self, *names: str, least: int = 1) -> None:
        for name in names:
            if (value := getattr(self, name)) is None:
                continue
            if not (is_number(value) and value >= least and value < math.inf and value % 1 == 0):
                raise ValueError(f"{name} must be a whole number from {least}, not {value!r}.")
            object.__setattr__(self, name, int(value))

    def _check_number(self, name: str, low: float, high: float = math.inf) -> None:
        """The lower end is allowed, and the upper is not."""
        if not (is_number(value := getattr(self, name)) and low <= value < high):
            span = f"from {low:g}" + (f" and below {high:g}" if high < math.inf else "")
            raise ValueError(f"{name} must be a number {span}, not {value!r}.")
        object.__setattr__(self, name, float(value))

    def check(self, space: Space, budget: int | None) -> None:
        """Raise ValueError if these settings do not suit a study."""
        for name, value in vars(self).items():
            size = len(value) if isinstance(value, list) else value
            most = MOST.get(name, MOST_REPLICATIONS if isinstance(size, int) else math.inf)
            if is_number(size) and size > most:
                raise ValueError(f"{name} may be at most {most:,}, not {size:,}. Lower it.")

    def to_json(self) -> dict[str, Any]:
        return {"name": self.name, **asdict(self)}


@dataclass(frozen=True, kw_only=True)
class CGLO(Settings):
    """The default method, which needs no tuning.

    Args:
        common_random_numbers: let points of the search share random streams.
    """

    name: ClassVar[str] = "cglo"
    common_random_numbers: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_flags("common_random_numbers")


@dataclass(frozen=True, kw_only=True)
class Replicated(Settings):
    """What the paper's method and its baselines share.

    A count left at None is that of the paper's section 6.2, scaled down for a small budget.

    Args:
        initial_points: the size of the Latin hypercube; 20 per variable.
        initial_replications: at each of those points; 20.
    """

    initial_points: int | None = None
    initial_replications: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_counts("initial_points", "initial_replications", least=2)

    def design(self, budget: int, variables: int) -> tuple[int, int]:
        """The initial points, and the replications at each."""
        points, replications = design_size(budget, variables)
        return self.initial_points or points, self.initial_replications or replications

    def check(self, space: Space, budget: int | None) -> None:
        super().check(space, budget)
        if budget is None:
            return
        points, replications = self.design(budget, space.free)
        if min(points, space.size) * replications >= budget - estimate_size(budget):
            raise ValueError(
                f"{points} initial points with {replications} replications each leave nothing of "
                f"budget={budget} for the search. Raise the budget, or lower initial_points or "
                "initial_replications."
            )


@dataclass(frozen=True, kw_only=True)
class Modelled(Replicated):
    """What the methods share that are guided by a Gaussian process.

    Args:
        min_replications: r_min, the fewest replications of a new point; 10.
        candidates: the size of the Latin hypercube on which the next point is chosen.
        refit_growth: hyperparameters are estimated again when the points have grown by this
            factor. 1 does so after every new point.
    """

    min_replications: int | None = None
    candidates: int = 500
    refit_growth: float = 1.25

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_counts("min_replications", least=2)
        self._check_number("candidates", 1)
        self._check_counts("candidates")
        self._check_number("refit_growth", 1)


@dataclass(frozen=True, kw_only=True)
class PaperCGLO(Modelled):
    """Algorithm 1 as published. The paper's symbols are in brackets.

    Args:
        regions: [K]; by default the initial points over four times the variables.
        boundaries: `"centres"` gives a point to the nearest k-means centre; `"svm"` separates the
            clusters by maximum-margin planes.
        global_candidates: [X_G], as the size of a Latin hypercube or as a list of points.
        steepness: [v]; gEI is halved at 5v neighbouring design points.
        mean_bounds: [M], (low, high) for predicted means; an end that is None follows the data.
        max_local_steps: the most new points before the search returns to the global step.
        replication_floor: [kappa_N / N]; each of N points is kept at this times N replications.
        ocba_batch: [B^2], the replications that OCBA spreads in each iteration; r_min.
        cross_validation: raise r_min while the first model fails its leave-one-out test.
        largest_theta: keeps the global model smooth. On the unit cube; 3, or 30 for one variable.
    """

    name: ClassVar[str] = "cglo-paper"
    regions: int | None = None
    boundaries: Literal["centres", "svm"] = "centres"
    global_candidates: int | Sequence[Any] = 500
    steepness: float = 3.0
    mean_bounds: tuple[float | None, float | None] = (None, None)
    max_local_steps: int = 5
    replication_floor: float = 0.1
    ocba_batch: int | None = None
    cross_validation: bool = True
    largest_theta: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_number("max_local_steps", 1)
        self._check_counts("regions", "max_local_steps")
        self._check_counts("ocba_batch", least=0)
        self._check_number("steepness", 0.001)
        self._check_number("replication_floor", 0)
        if self.largest_theta is not None:
            self._check_number("largest_theta", 0.01)
        self._check_flags("cross_validation")
        if self.boundaries not in ("centres", "svm"):
            raise ValueError(f"boundaries must be 'centres' or 'svm', not {self.boundaries!r}.")
        self._check_mean_bounds()
        self._check_global_candidates()

    def _check_mean_bounds(self) -> None:
        ends = self.mean_bounds
        if not (
            isinstance(ends, tuple | list)
            and len(ends) == 2
            and all(end is None or (is_number(end) and math.isfinite(end)) for end in ends)
            and (ends[0] is None or ends[1] is None or ends[0] < ends[1])
        ):
            raise ValueError(
                f"mean_bounds must be (low, high), such as (0, None) or (0, 1), not {ends!r}."
            )
        if self.logit and not all(end is None or 0 <= end <= 1 for end in ends):
            raise ValueError(f"With logit, mean_bounds must lie between 0 and 1, not {ends!r}.")
        object.__setattr__(self, "mean_bounds", tuple(plain(ends)))

    def _check_global_candidates(self) -> None:
        given = plain(self.global_candidates)
        if is_number(given):
            self._check_counts("global_candidates")
        elif isinstance(given, list) and given:
            object.__setattr__(self, "global_candidates", given)
        else:
            raise ValueError(
                f"global_candidates must be a number of points or a list of them, not {given!r}."
            )

    def check(self, space: Space, budget: int | None) -> None:
        super().check(space, budget)
        points = self.design(budget or MOST_REPLICATIONS, space.free)[0]
        if self.regions and self.regions > points:
            raise ValueError(
                f"regions={self.regions} is more than the {points} initial points that they are "
                "made from. Lower regions, or raise initial_points."
            )
        if not isinstance(self.global_candidates, int):
            try:
                for x in self.global_candidates:
                    space.encode(x)
            except ValueError as error:
                raise ValueError(f"global_candidates: {error}") from None


@dataclass(frozen=True, kw_only=True)
class TSSO(Modelled):
    """Two-stage sequential optimization: a new point by mEI, then OCBA (Quan et al. 2013).

    Args:
        batch: the replications of one iteration, shared between its two stages; twice r_min.
    """

    name: ClassVar[str] = "tsso"
    batch: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_counts("batch", least=self.min_replications or 2)


@dataclass(frozen=True, kw_only=True)
class EQI(Modelled):
    """Expected quantile improvement (Picheny et al. 2013).

    Args:
        quantile: the level of the cautious quantile that is to be improved.
        online: use the published online allocation, in which a point, new or old, gets r_min more
            replications while its EQI stays high. Without it every batch goes to a new point,
            which departs from that paper but does much better.
        persistence: how high, as a share of its highest value. It needs `online`.
    """

    name: ClassVar[str] = "eqi"
    quantile: float = 0.9
    persistence: float = 0.5
    online: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_number("quantile", 0.5, 1)
        self._check_number("persistence", 0.001, 1)
        self._check_flags("online")
        if self.persistence != EQI.persistence and not self.online:
            raise ValueError("persistence belongs to the online allocation. Add online=True.")


@dataclass(frozen=True, kw_only=True)
class KG(Modelled):
    """The knowledge gradient for continuous parameters (Scott, Frazier and Powell 2011)."""

    name: ClassVar[str] = "kg"


@dataclass(frozen=True, kw_only=True)
class ETSSO(Modelled):
    """TSSO with a batch that grows as noise outweighs the model's doubt (Pedrielli et al. 2020)."""

    name: ClassVar[str] = "etsso"


@dataclass(frozen=True, kw_only=True)
class MQ(Modelled):
    """Minimal quantile: simulate where a hopeful quantile of the model is lowest.

    Args:
        quantile: its level; lower values explore more.
        batch: the replications of one iteration; twice r_min.
    """

    name: ClassVar[str] = "mq"
    quantile: float = 0.1
    batch: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_number("quantile", 1e-9, 0.5)
        self._check_counts("batch", least=self.min_replications or 2)


@dataclass(frozen=True, kw_only=True)
class RandomSearch(Replicated):
    """Uniform random points, of which the best sample mean is the answer.

    Args:
        replications: at each point; as many as at the initial points.
    """

    name: ClassVar[str] = "random"
    replications: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_counts("replications")


METHODS: dict[str, type[Settings]] = {
    kind.name: kind for kind in (CGLO, PaperCGLO, TSSO, EQI, MQ, RandomSearch, KG, ETSSO)
}


def resolve_method(method: str | Settings) -> Settings:
    """The settings that a `method` argument stands for."""
    if isinstance(method, Settings) and isinstance(method, tuple(METHODS.values())):
        return method
    if not isinstance(method, str):
        raise TypeError(f"method must be a name, or settings such as CGLO(), not {method!r}.")
    if (name := method.strip().lower()) in METHODS:
        return METHODS[name]()
    hint = "".join(f" Did you mean {m!r}?" for m in difflib.get_close_matches(name, METHODS, 1))
    raise ValueError(f"method={method!r} is not one of {', '.join(METHODS)}.{hint}")


def settings_from_json(stored: Mapping[str, Any]) -> Settings:
    fields = dict(stored)
    if fields.get("persistence", EQI.persistence) != EQI.persistence:
        fields["online"] = True  # the first release stored no such key
    return type(resolve_method(fields.pop("name")))(**fields)
