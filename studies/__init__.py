"""What was observed: a validated study of each design, simulators, and the common result type."""

from .designs.categorical.reading import categorical
from .designs.continuous.reading import continuous
from .designs.expert_panel import expert_panel
from .designs.latent_class.reading import latent_class
from .designs.ordinal_raters import ordinal_raters
from .designs.resolver.reading import resolver, resolver_tables
from .designs.screening.reading import screening
from .errors import GoldlessWarning, InputError, Notice
from .reading.columns import read_table
from .results.fit import Fit
from .simulators.scenarios import Scenario, scenario_names, simulate
from .study import Study

__all__ = [
    "Fit",
    "GoldlessWarning",
    "InputError",
    "Notice",
    "Scenario",
    "Study",
    "categorical",
    "continuous",
    "expert_panel",
    "latent_class",
    "ordinal_raters",
    "read_table",
    "resolver",
    "resolver_tables",
    "scenario_names",
    "screening",
    "simulate",
]
