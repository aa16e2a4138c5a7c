"""Maximum likelihood by hand-written Monte Carlo EM."""

from .designs.resolver.planner import ResolverPlan, plan_resolver
from .fitting import fit

__all__ = ["ResolverPlan", "fit", "plan_resolver"]
