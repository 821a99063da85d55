"""Find the best settings of a noisy, expensive simulator, and say how sure the answer is."""

from typing import TYPE_CHECKING

from cglo_dist.errors import CgloError
from cglo_dist.lazy import lazy_exports
from cglo_dist.version import __version__ as __version__

if TYPE_CHECKING:
    from cglo_dist.api import load, maximize, minimize, open_session, resume, run_studies
    from cglo_dist.asking.optimizer import Optimizer
    from cglo_dist.model.aglgp import AGLGP
    from cglo_dist.problem.linear import Linear
    from cglo_dist.problem.statistic import CVaR, Quantile
    from cglo_dist.problem.variables import Choice, Integer, Real
    from cglo_dist.report.page import write_report
    from cglo_dist.report.plots import plot
    from cglo_dist.result import Result
    from cglo_dist.search.settings import CGLO, EQI, ETSSO, KG, MQ, TSSO, PaperCGLO, RandomSearch
    from cglo_dist.simulation.command import Command
    from cglo_dist.simulation.simulator import Simulator
    from cglo_dist.study import Study
else:  # a worker, or `cglo --help`, pays only for what it needs
    __getattr__ = lazy_exports(
        __name__,
        {
            "api": ["load", "maximize", "minimize", "open_session", "resume", "run_studies"],
            "simulation.command": ["Command"],
            "problem.linear": ["Linear"],
            "model.aglgp": ["AGLGP"],
            "asking.optimizer": ["Optimizer"],
            "report.page": ["write_report"],
            "report.plots": ["plot"],
            "result": ["Result"],
            "search.settings": [
                "CGLO",
                "EQI",
                "ETSSO",
                "KG",
                "MQ",
                "TSSO",
                "PaperCGLO",
                "RandomSearch",
            ],
            "simulation.simulator": ["Simulator"],
            "problem.statistic": ["CVaR", "Quantile"],
            "study": ["Study"],
            "problem.variables": ["Choice", "Integer", "Real"],
        },
    )

__all__ = [
    "AGLGP",
    "CGLO",
    "EQI",
    "ETSSO",
    "KG",
    "MQ",
    "TSSO",
    "CVaR",
    "CgloError",
    "Choice",
    "Command",
    "Integer",
    "Linear",
    "Optimizer",
    "PaperCGLO",
    "Quantile",
    "RandomSearch",
    "Real",
    "Result",
    "Simulator",
    "Study",
    "load",
    "maximize",
    "minimize",
    "open_session",
    "plot",
    "resume",
    "run_studies",
    "write_report",
]


def __dir__() -> list[str]:
    return list(__all__)
