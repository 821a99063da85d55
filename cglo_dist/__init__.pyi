# The public names. lazy-loader reads this file when the package is imported.
# ruff: noqa: I001

from .api import (
    load as load,
    maximize as maximize,
    minimize as minimize,
    open_session as open_session,
    resume as resume,
    run_studies as run_studies,
    select as select,
)
from .asking.optimizer import Optimizer as Optimizer
from .errors import CgloError as CgloError
from .explaining import explain as explain
from .model.aglgp import AGLGP as AGLGP
from .problem.linear import Linear as Linear
from .problem.statistic import CVaR as CVaR, Quantile as Quantile
from .problem.variables import Choice as Choice, Integer as Integer, Real as Real
from .report.page import write_report as write_report
from .report.plots import plot as plot
from .result import Result as Result
from .search.settings import (
    CGLO as CGLO,
    EQI as EQI,
    ETSSO as ETSSO,
    KG as KG,
    MQ as MQ,
    TSSO as TSSO,
    PaperCGLO as PaperCGLO,
    RandomSearch as RandomSearch,
)
from .simulation.command import Command as Command
from .simulation.simulator import Simulator as Simulator
from .study import Study as Study

__version__: str
