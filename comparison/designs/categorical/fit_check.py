"""Which fit check suits a categorical study."""

from ....studies.designs.categorical.study import Categorical
from ....studies.results.fit import Fit
from .pair_check import CategoricalChecker
from .rule_check import TestingRuleChecker, can_tabulate


def checker(mle: Fit, seed: int) -> CategoricalChecker | str:
    """The checker, unless there is nothing to test."""
    assert isinstance(mle.study, Categorical)
    by_rule = bool(mle.study._rule) and can_tabulate(mle.study)
    found = TestingRuleChecker(mle) if by_rule else CategoricalChecker(mle)
    if len(found.members) < 2:
        return "There is one rater, so there are no pairs by which to test the model."
    return found
