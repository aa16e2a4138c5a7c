"""Maximum likelihood by hand-written Monte Carlo EM."""

from .fitting import fit
from .planner import ResolverPlan, plan_resolver

__all__ = ["ResolverPlan", "fit", "plan_resolver"]
