"""Maximum likelihood by hand-written Monte Carlo EM."""

from .designs.resolver.planner import ResolverPlan, plan_resolver
from .fitting import fit
from .watching import Iteration

__all__ = ["Iteration", "ResolverPlan", "fit", "plan_resolver"]
