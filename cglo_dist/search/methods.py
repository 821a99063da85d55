"""Which rules belong to which settings."""

from collections.abc import Callable
from typing import Any

from cglo_dist.search.adaptive.rules import AdaptiveRules
from cglo_dist.search.ledger import Ledger
from cglo_dist.search.rules import Rules
from cglo_dist.search.settings import CGLO, Settings

_RULES: dict[str, Callable[[Ledger, Any], Rules[Any]]] = {
    CGLO.name: AdaptiveRules,
}


def make_rules(settings: Settings, ledger: Ledger) -> Rules[Any]:
    return _RULES[settings.name](ledger, settings)
