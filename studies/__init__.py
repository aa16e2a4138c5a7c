"""What was observed: a validated study of each design, simulators, and the common result type."""

from .errors import GoldlessWarning, InputError, Notice
from .expert_panel import expert_panel
from .latent_class import latent_class
from .ordinal_raters import ordinal_raters
from .resolver import resolver, resolver_tables
from .results import Fit
from .scenarios import Scenario, scenario_names, simulate
from .screening import screening
from .study import Study

__all__ = [
    "Fit",
    "GoldlessWarning",
    "InputError",
    "Notice",
    "Scenario",
    "Study",
    "expert_panel",
    "latent_class",
    "ordinal_raters",
    "resolver",
    "resolver_tables",
    "scenario_names",
    "screening",
    "simulate",
]
