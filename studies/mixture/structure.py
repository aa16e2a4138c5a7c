"""The model of `latent-class`, `categorical` and `continuous`, as plain records.

    L = prod over sites  integral over z  prod over clusters  integral over u  prod over subjects
            sum over classes d  P(d | x, u)  prod over blocks  f(results | d, x, z)

Here x is a subject's covariates, u its cluster's random effect, and z its site's.

A study derives these records, and they are never saved. They hold the data and say which model is
wanted, and each engine builds its own likelihood from them. Subjects with the same results,
covariates, cluster and site are counted together as a pattern.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..study import Array
from .dependence import JointTable, Sets
from .ratings import Results
from .regression import Regression
from .scales import Scale

LOGIT_NORMAL = "logit-normal"
BETA = "beta"
# The range of a beta distribution's precision. At one end a herd is all ill or all well, and at the
# other the herds are alike.
PRECISIONS = (0.1, 1e4)


@dataclass(frozen=True, kw_only=True, eq=False)
class Classes:
    """The latent classes, whose log odds are linear in covariates. Of two, class 1 is diseased.

    Attributes
    ----------
    count
        How many there are.
    basis : (pattern, term)
        The covariates, with a first column of 1.
    known : (pattern,)
        The true class, or MISSING.
    outside : (pattern,)
        A mask of the patterns whose class was given and not sampled, as in a validation panel.
    sizes : (pattern,)
        How many individuals a sample holds. A pool is diseased if any of its members is.
    parameter
        "coefficients" (term,) for the log odds of disease, or "logit" (class, term).
    members : (pattern, member, term)
        Where a pool's members differ, their own covariates, and 0 beyond its last member. The
        `basis` is then their mean.
    """

    count: int
    basis: Array
    known: Array
    outside: Array
    sizes: Array
    parameter: str = "coefficients"
    members: Array | None = None

    @property
    def pooled(self) -> bool:
        """Whether any sample holds several individuals."""
        return bool(self.sizes.max() > 1)


@dataclass(frozen=True, kw_only=True, eq=False)
class Tests:
    """Every binary test of a study, whichever block it is in.

    Parameters: `sensitivity` and `specificity` (test,), and each regression's `slopes` in turn.

    Attributes
    ----------
    results : (pattern, column)
        1, 0 or MISSING.
    test_of : (column,)
        Each column's test. A test that was repeated has several.
    fixed : (2, test)
        The sensitivities and the specificities that are known, and NaN for the rest. The
        sensitivities come first, so the row of class d is 1 - d.
    regressions
        Covariates on some of the accuracies.
    """

    results: Array
    test_of: Array
    fixed: Array
    regressions: tuple[Regression, ...] = ()

    def tallies(self, tests: tuple[int, ...], patterns: Array | slice = slice(None)) -> Array:
        """How many negative and positive results some tests gave, as (2, pattern, test)."""
        first = self.test_of.searchsorted(tests)
        repeats = self.test_of.searchsorted(tests, "right") - first
        results = self.results[patterns]
        tallies = np.zeros((2, len(results), len(tests)))
        for turn in range(repeats.max(initial=0)):
            given = results[:, first[repeats > turn] + turn]
            tallies[:, :, repeats > turn] += [given == 0, given == 1]
        return tallies


@dataclass(frozen=True, kw_only=True, eq=False)
class Block:
    """Tests whose results are independent of all others, given the class.

    Its `kind` is the name of its module in `mixture/blocks`, in each engine.
    """

    kind: ClassVar[str]


@dataclass(frozen=True, kw_only=True, eq=False)
class Binary(Block):
    """Binary tests that are independent of each other too, by their places among the `Tests`."""

    kind = "binary"
    tests: tuple[int, ...]


@dataclass(frozen=True, kw_only=True, eq=False)
class Covarying(Block):
    """Binary tests that are linked by covariances (Vacek 1985).

    Parameter: `covariance` (class in `states`, group and pair), which all such blocks share. Its
    last axis has every pair of the first group, and then those of the next.

    Attributes
    ----------
    tests
        Their places among the `Tests`.
    pairs, own
        Every pair of the study that covaries, and the places among those of this block's.
    states
        The classes in which they covary.
    tables
        The joint tables whose cells bound the covariances.
    form
        Given the pair's results, its covariance is shared among those of the block's other tests:
        in proportion to their chances if it is "multiplicative", and evenly if it is "additive".
    group : (pattern,)
        The group whose covariances it has.
    like : (group,)
        A pattern of each, whose covariates give that group's accuracies.
    """

    kind = "covarying"
    tests: tuple[int, ...]
    pairs: Sets
    own: list[int]
    states: tuple[int, ...]
    tables: list[JointTable]
    form: str
    group: Array
    like: Array


@dataclass(frozen=True, kw_only=True, eq=False)
class SharedEffect(Block):
    """Binary tests that share a normal subject effect (Qu, Tan and Kutner 1996).

    Parameter: `sigma` (scale,).

    Attributes
    ----------
    tests
        Their places among the `Tests`.
    loading : (class, test in `tests`, scale)
        1 for the entry of `sigma` that scales the effect on a test in a class.
    """

    kind = "shared_effect"
    tests: tuple[int, ...]
    loading: Array


@dataclass(frozen=True, kw_only=True, eq=False)
class Categories(Block):
    """Independent tests or raters, each with a confusion matrix (Dawid and Skene 1979).

    Parameter: `p_result` (class, cell), where a cell is one category of one test.
    """

    kind = "categorical"
    results: Results


@dataclass(frozen=True, kw_only=True, eq=False)
class NormalValues(Block):
    """Values that are multivariate normal within each class, once they are transformed.

    Parameters: `mean` and `sd` (class, value), `correlation` (class, pair of values) and, for
    Box-Cox, `power` (value in the scale's `powered`,).

    Attributes
    ----------
    lower, upper : (pattern, value)
        The ends of the interval in which each value lies, in the assay's units. They are equal if
        it is exact, and those of its step if it is a titre or was rounded. One is infinite if it is
        censored, and both are if it is missing.
    shares_spread
        Whether the classes have the same SDs and correlations.
    """

    kind = "normal"
    lower: Array
    upper: Array
    scale: Scale
    shares_spread: bool


@dataclass(frozen=True, kw_only=True, eq=False)
class Clusters:
    """Herds, whose prevalence varies at random. This level needs two classes.

    Parameters, each (1,): `cluster_sd`, or `cluster_precision` under a beta distribution; and if
    some may be `free` of disease, `infected_clusters`.

    Attributes
    ----------
    unit : (pattern,)
        Each pattern's place among the `names`, or MISSING if it is outside the population.
    design_prevalence
        Each cluster's `p_free` is the chance that its prevalence is below this.
    """

    # The name of its module in `mixture`, in each engine.
    kind: ClassVar[str] = "clusters"
    unit: Array
    names: tuple[str, ...]
    distribution: str = LOGIT_NORMAL
    free: bool = False
    design_prevalence: float | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class ClusterClasses(Clusters):
    """Clusters that are each in one of `count` latent classes of their own (Vermunt 2003).

    The subjects may have any number of classes. Parameters: `cluster_share` (cluster class,), and
    `cluster_logit` (cluster class, class), which is added to the subjects' logits, and is 0 for
    the first cluster class.
    """

    kind = "cluster_classes"
    count: int


@dataclass(frozen=True, kw_only=True, eq=False)
class Sites:
    """Sites or studies, between which the accuracy of some binary tests varies at random.

    Those tests are independent of all others given the class and the site, and are in no block.
    Parameters: `site_sd`, of each one's logit sensitivity and then its logit specificity, and
    `site_correlation` (test in `tests`,).

    Attributes
    ----------
    unit : (pattern,)
        Each pattern's place among the `names`.
    tests
        Their places among the `Tests`.
    correlation
        The value of `site_correlation`, if it is fixed.
    """

    unit: Array
    names: tuple[str, ...]
    tests: tuple[int, ...]
    correlation: float | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Structure:
    """One study's model.

    Attributes
    ----------
    counts : (pattern,)
        How many subjects. It is 0 for a pattern that is only predicted.
    tests
        The binary tests, if the design has any place for them.
    clusters, sites
        The levels, whose random effects are integrated out. Clusters lie within any sites.
    """

    counts: Array
    classes: Classes
    blocks: tuple[Block, ...]
    tests: Tests | None = None
    clusters: Clusters | None = None
    sites: Sites | None = None

    @property
    def levels(self) -> tuple[Clusters | Sites, ...]:
        """Those that the model has, from the innermost outwards."""
        return tuple(level for level in (self.clusters, self.sites) if level)
