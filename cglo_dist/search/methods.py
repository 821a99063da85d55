"""Which rules belong to which settings."""

from collections.abc import Callable
from typing import Any

from cglo_dist.search.default.rules import DefaultRules
from cglo_dist.search.default.tuning import Tuning
from cglo_dist.search.ledger import Ledger
from cglo_dist.search.published.baselines import (
    EQIRules,
    ETSSORules,
    KGRules,
    MQRules,
    RandomRules,
    TSSORules,
)
from cglo_dist.search.published.paper import PaperRules
from cglo_dist.search.rules import Rules
from cglo_dist.search.selection.rules import SelectionRules
from cglo_dist.search.settings import (
    CGLO,
    EQI,
    ETSSO,
    KG,
    MQ,
    TSSO,
    PaperCGLO,
    RandomSearch,
    Settings,
)

_RULES: dict[str, Callable[[Ledger, Any], Rules[Any]]] = {
    PaperCGLO.name: PaperRules,
    TSSO.name: TSSORules,
    EQI.name: EQIRules,
    KG.name: KGRules,
    ETSSO.name: ETSSORules,
    MQ.name: MQRules,
    RandomSearch.name: RandomRules,
}


def make_rules(settings: Settings, ledger: Ledger, tuning: Tuning, compare_all: bool) -> Rules[Any]:
    if isinstance(settings, CGLO) and compare_all:
        return SelectionRules(ledger, ledger.space.points(), settings.common_random_numbers)
    if isinstance(settings, CGLO):
        return DefaultRules(ledger, settings, tuning)
    return _RULES[settings.name](ledger, settings)
