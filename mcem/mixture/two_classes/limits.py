"""The intervals of a fit of two classes."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from scipy.special import expit, logit

from ....studies.accuracy import ACCURACY, KINDS
from ....studies.interval_rules import ENDLESS_LOGIT, FEW_PROFILES, MANY_GROUPS, MANY_TESTS, cut_off
from ....studies.mixture.site_tables import fewest_sites
from ....studies.mixture.study import TwoClasses
from ....studies.quantities import Quantity
from ....studies.study import Array
from ...engine.parametrisation import linear
from ...engine.solution import Solution, delta_se
from ...intervals.functions import chance_interval
from ...intervals.profile import (
    Interval,
    Visits,
    bounded_quantity,
    profile_interval,
    quantity_interval,
)
from ...intervals.surface import FEW_RESTARTS, Surface, by_parametrisation, restarts_needed
from ...intervals.table import PROFILE, Limits
from ...intervals.wald import normal_limits, wilson_form
from ..sites import ALL_BUT_PERFECT
from .many_groups import reduced
from .many_tests import limits_by_counting
from .model import SATURATED, TwoClassModel

OF_CLUSTERS = (
    *("prevalence", "prevalence_standardised", "prevalence_in_infected", "infected_clusters"),
    *("cluster_sd", "cluster_precision", "cluster_icc"),
)


class Profiles:
    """Profile intervals at one solution. A design says where else to search from at a limit."""

    def __init__(self, model: TwoClassModel, solution: Solution, level: float) -> None:
        self.model = model
        self.study = model.study
        self.solution = solution
        self.level = level
        self.quantities = list(self.study._reported.values())
        self.many_groups = self.study.basis.shape[1] > MANY_GROUPS and self.study.members is None

    def restarts(self, count: int) -> list[Array]:
        """Up to so many fresh starts."""
        return []

    @cached_property
    def _surface(self) -> Surface:
        model = self.model
        solution = self.solution
        count = restarts_needed(self.study, solution, int(np.count_nonzero(self.study.counts)))
        few = self.many_groups or model.costly
        maxima = [solution.theta, *map(model.oriented, solution.other_maxima)]
        return Surface(
            maximise=model.maximise,
            maxima=[(theta, model.log_likelihood(theta)) for theta in maxima],
            starts=self.restarts(min(count, FEW_RESTARTS) if few else count),
            is_quick=model.steps is not None,
            drawn_back=model.drawn_back,
            admissible=model.reportable,
        )

    def surface(self, index: int | None = None) -> Surface:
        """That for a quantity. Where refits are costly, only the headline gets fresh starts."""
        surface = replace(self._surface, maximise=partial(self.model.maximise, ends={}))
        if not self.model.costly:
            return surface
        main = index in self.study._headline_positions and not self.quantities[index or 0].term
        return replace(
            surface,
            starts=surface.starts if main else (),
            most_maxima=3 if main else 1,
            tolerance=1e-3,
            near_end=0.01 / (self.study._individuals + 100),  # One event has a limit above this.
        )

    @cached_property
    def degrees(self) -> float:
        """The degrees of freedom of the cut-off, by how clearly the data show two classes."""
        return float(self.solution.degrees_of_freedom)

    def cut_off(self, quantity: Quantity | None = None) -> float:
        """That of the root of the likelihood ratio, for a quantity or else for any function."""
        study = self.study
        units = [len(study.clusters), fewest_sites(study, ACCURACY)]
        if quantity:
            units = [units[0] * _rests_on_clusters(study, quantity), _sites_behind(study, quantity)]
        return cut_off(self.level, units, self.degrees)

    def profile(self, index: int, visits: Visits) -> Interval:
        """The interval of one of the study's quantities."""
        direction = _direction(self.study, self.quantities[index])
        z = self.cut_off(self.quantities[index])
        if not self.many_groups or direction is None:
            return self._on(self.surface(index), index, z, visits)
        study, nearby, projection = reduced(
            self.study, self.solution, self.model.coefficients, direction
        )
        earlier = [visit.projected(projection) for visit in visits.earlier]
        smaller = Profiles(type(self.model)(study), nearby, self.level)
        return smaller._on(smaller.surface(index), index, z, Visits(earlier))

    def _on(self, surface: Surface, index: int, z: float, visits: Visits) -> Interval:
        model = self.model
        quantity = self.quantities[index]
        if quantity.family == "site_correlation":
            surface = replace(surface, near_end=5 * ALL_BUT_PERFECT)
        if quantity.family == "coefficient":
            surface = replace(surface, horizon=_horizon(self.study, quantity))
        if quantity.combined:
            surface = replace(surface, drawn_back=model.off_boundary)
            if quantity.kind != "difference":
                return _of_a_product(model, self.solution, surface, index, z)

        gradient = _linear_in_theta(model, quantity)
        if gradient is not None and quantity.kind == "probability":
            return self._by_logit(surface, gradient, z, visits)
        function = None if gradient is None else linear(gradient)
        meaning = model.parametrisation
        return quantity_interval(surface, meaning, self.solution, index, z, function, visits)

    def _by_logit(self, surface: Surface, gradient: Array, z: float, visits: Visits) -> Interval:
        """A group's chance, whose logit is `gradient` @ theta, and has a slope even near 0 or 1."""
        centre = abs(gradient @ self.solution.theta)
        se = min(float(delta_se(gradient, self.solution.covariance)), 1.0)
        if centre > SATURATED:  # The one finite limit lies where a few cases could be missed.
            se = max(centre - np.log(self.study._individuals) + 2, 1) / z
        surface = replace(surface, horizon=_largest_logit(self.study))
        logits = profile_interval(surface, linear(gradient), "real", z, se, 1, visits)
        return Interval(*expit(logits))

    @cached_property
    def _by_site(self) -> Array:
        """A meta-analysis has a prevalence for each study, of no interest and costly to profile."""
        study = self.study
        of_groups = np.array([_direction(study, each) is not None for each in self.quantities])
        return np.asarray(of_groups & (0 < len(study.sites) <= len(study.covariates.groups)))

    def profiled(self) -> Array:
        """A mask of the quantities that get a profile by default."""
        return ~self._by_site

    def _multipliers(self) -> Array:
        """Wald's, which take a profile's cut-off where they stand in for it."""
        usual = cut_off(self.level, [], self.solution.degrees_of_freedom)
        multipliers = np.full(len(self.quantities), usual)
        for index in np.flatnonzero(~self.profiled()):
            multipliers[index] = self.cut_off(self.quantities[index])
        return multipliers

    def wald(self) -> tuple[Array, Array]:
        """Wald's limits. Those that stand in for a profile by default hold up near 0 and 1."""
        estimate, se = self.solution.estimate, self.solution.se
        z = self._multipliers()
        form = wilson_form if len(self.study.tests) > MANY_TESTS else normal_limits
        lower, upper = form(self.study, estimate, se, z)
        chosen = self._by_site & (self.model.parametrisation.kinds == "probability")
        share = estimate[chosen]
        with np.errstate(divide="ignore", invalid="ignore"):
            half_width = z[chosen] * se[chosen] / (share * (1 - share))
            lower[chosen], upper[chosen] = expit(logit(share) + np.outer([-1, 1], half_width))
        return lower, upper

    def _fallback_method(self, index: int) -> str:
        quantity = self.quantities[index]
        of_one_test = quantity.family in KINDS and quantity.name in self._counted
        return "wilson" if of_one_test else PROFILE

    @cached_property
    def _counted(self) -> dict[str, Interval]:
        """Where the tests are many, Wilson's limits stand in for a profile on a boundary."""
        if len(self.study.tests) <= MANY_TESTS:
            return {}
        p_class = self.model.p_class(self.solution.theta)
        return limits_by_counting(self.study, self.solution.estimate, p_class, self.level)

    def limits(self) -> Limits:
        """All of these, for the machinery."""
        study = self.study
        model = self.model
        likelihood = by_parametrisation(
            lambda: replace(self.surface(), drawn_back=model.off_boundary),
            self.cut_off(),
            model.parametrisation,
            self.solution,
        )
        if study.random_effect or model.costly or self.many_groups or len(study.tests) > MANY_TESTS:
            likelihood = likelihood._replace(most_profiles=0 if study.sites else FEW_PROFILES)
        profiled = self.profiled()
        return Limits(
            study=study,
            solution=self.solution,
            level=self.level,
            profile=self.profile,
            profiled=None if profiled.all() else profiled,
            wald=self.wald,
            fallback_method=self._fallback_method,
            fallback=lambda index: self._counted[self.quantities[index].name],
            likelihood=likelihood,
            degrees=self.degrees,
        )


def _largest_logit(study: TwoClasses) -> float:
    """Beyond this, the study cannot tell a chance from 0 or 1."""
    return float(-logit(min(study._least_share, 1e-3 / study._individuals)))


def _horizon(study: TwoClasses, coefficient: Quantity) -> float:
    """How large a coefficient of a factor must be to make the chance in some group 0 or 1."""
    for regression in study.regressions:
        if coefficient.name in study.coefficient_names(regression):
            return ENDLESS_LOGIT if regression.covariates.curve.empty else np.inf
    # It is a difference of two groups' logits.
    return 2 * _largest_logit(study) if study.covariates.curve.empty else np.inf


def _of_a_product(
    model: TwoClassModel, solution: Solution, surface: Surface, index: int, z: float
) -> Interval:
    """A combination's error rate multiplies those of its tests, and so can be minute."""
    meaning = model.parametrisation
    least = model.study._least_share

    def log_odds(thetas: Array) -> Array:
        """They level off towards 0 and 1, beyond which the chance has no digits left."""
        return np.asarray(logit(least / 2 + (1 - least) * bounded_quantity(meaning, index, thetas)))

    limits = np.array(chance_interval(surface, z, meaning, solution, log_odds, []))
    shares = ((limits - least / 2) / (1 - least)).clip(0, 1)
    estimate = solution.estimate[index]
    with np.errstate(divide="ignore"):
        lower, upper = shares / (1 - shares) if meaning.kinds[index] == "ratio" else shares
    return Interval(np.fmin(lower, estimate), np.fmax(upper, estimate))


def _rests_on_clusters(study: TwoClasses, quantity: Quantity) -> bool:
    """Whether it is learnt from how the clusters differ, and so from only so many units."""
    if quantity.family == "coefficient":
        return quantity.acts_on is None
    if quantity.family in ("ppv", "npv"):
        return study.at_prevalence is None
    return quantity.family in OF_CLUSTERS


def _sites_behind(study: TwoClasses, quantity: Quantity) -> int:
    """How many sites it is learnt from, if it depends on how they differ; and else 0."""
    if study.site is None:
        return 0
    subject = quantity.acts_on or quantity
    of_varying = any(study.tests[k] in (*subject.tests, subject.minus) for k in study.varying)
    # With no steady test, prevalence is only as well known as its own site's accuracy.
    if not (of_varying or subject.combined or len(study.varying) == len(study.tests)):
        return 0
    return fewest_sites(study, (subject.family,) if subject.family in ACCURACY else ACCURACY)


def _direction(study: TwoClasses, quantity: Quantity) -> Array | None:
    """For a group's prevalence or a coefficient of prevalence, its combination of theta's."""
    covariates = study.covariates
    if quantity.family == study.risk_family and quantity.group in covariates.groups:
        return np.asarray(covariates.group_basis[covariates.groups.index(quantity.group)])
    if quantity.term is not None and quantity.acts_on is None:
        return np.asarray(covariates.rotation[covariates.terms.index(quantity.term)])
    return None


def _linear_in_theta(model: TwoClassModel, quantity: Quantity) -> Array | None:
    """The gradient of a coefficient of prevalence, or of the logit of a group's prevalence."""
    study = model.study
    direction = _direction(study, quantity)
    is_averaged = study.clusters and not study.beta_clusters  # Over a normal effect, that is.
    if direction is None or (is_averaged and quantity.family != "coefficient"):
        return None
    gradient = np.zeros(model.layout.size)
    gradient[model.coefficients] = direction
    return gradient
