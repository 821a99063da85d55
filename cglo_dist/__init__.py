"""Find the best settings of a noisy, expensive simulator, and say how sure the answer is."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from cglo_dist.version import __version__ as __version__

if TYPE_CHECKING:
    from cglo_dist.api import load, maximize, minimize, open_session, resume, run_studies
    from cglo_dist.command import Command
    from cglo_dist.errors import CgloError
    from cglo_dist.model.aglgp import AGLGP
    from cglo_dist.optimizer import Optimizer
    from cglo_dist.report.page import write_report
    from cglo_dist.report.plots import plot
    from cglo_dist.result import Result
    from cglo_dist.search.settings import CGLO, EQI, MQ, TSSO, PaperCGLO, RandomSearch
    from cglo_dist.simulator import Simulator
    from cglo_dist.space import Choice, Integer, Real
    from cglo_dist.study import Study

__all__ = [
    "AGLGP",
    "CGLO",
    "EQI",
    "MQ",
    "TSSO",
    "CgloError",
    "Choice",
    "Command",
    "Integer",
    "Optimizer",
    "PaperCGLO",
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

# Names load on first use, so that a worker or `cglo --help` pays only for what it needs.
_MODULES = {
    "AGLGP": "model.aglgp",
    "Optimizer": "optimizer",
    "CGLO": "search.settings",
    "EQI": "search.settings",
    "MQ": "search.settings",
    "TSSO": "search.settings",
    "PaperCGLO": "search.settings",
    "RandomSearch": "search.settings",
    "CgloError": "errors",
    "Choice": "space",
    "Command": "command",
    "Integer": "space",
    "Real": "space",
    "Result": "result",
    "Simulator": "simulator",
    "Study": "study",
    "load": "api",
    "maximize": "api",
    "minimize": "api",
    "open_session": "api",
    "plot": "report.plots",
    "resume": "api",
    "run_studies": "api",
    "write_report": "report.page",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'cglo_dist' has no attribute {name!r}")
    return getattr(import_module(f"cglo_dist.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
