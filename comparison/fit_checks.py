"""Does the model fit? Each design measures the misfit, and simulation says how much is chance."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Generic, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc, xlogy

from ..mcem.engine.parallel import one_blas_thread, stream
from ..mcem.maximum import make_estimator
from ..studies.errors import InputError, Remedy
from ..studies.mixture.study import TwoClasses
from ..studies.progress import Progress
from ..studies.registry import design_module
from ..studies.results.fit import Fit
from ..studies.simulators import MOST_SIMULATED, TOO_LARGE
from ..studies.simulators.scenarios import simulate_like
from ..studies.study import Array, Design, Parameters, Study
from . import fit_words as words
from .additions import Addition, any_maximum, most_helpful, tried
from .fit_words import FALSE_ALARMS
from .mixture.additions import dependent_pairs
from .results.fit_check import FitCheck

# So many subjects get fewer simulated studies. A p-value of 0.02 is then the least.
LARGE_STUDY = 20_000
REPLICATES_IF_LARGE = 49
# Refits are slow where the likelihood is flat. A p-value of 0.025 or 0.05 is exact with this many.
REPLICATES_ON_A_RIDGE = 79
SPARSE = 5.0
# A small study's maximum rules out errors that it chanced not to see. Studies simulated from it
# would be too tidy, and make the real one look odd. So each result is credited with this count.
UNSEEN = 0.25
# A saturated model misses the counts only where a bound holds it back. Below this G², which is the
# 95% point on one degree of freedom, that is no sign of poor fit.
HELD_BACK = 3.84
LEAST_SPREAD = 1e-3
SKIPPED = FitCheck(status="skipped", explanation="Goodness of fit was not checked.")


class Misfit(NamedTuple):
    """Observed and expected counts (cell,) and correlations (pair,), NaN where undefined."""

    g_squared: float
    observed: Array
    expected: Array
    correlation: Array
    expected_correlation: Array


class Checker(ABC, Generic[Design]):
    """One design's measure of misfit, bound to a fit."""

    # What was counted; and what to try, if no addition helps, when the counts or a pair misfit.
    method: str
    remedy: Remedy
    pair_remedy: Remedy = "Look for a cause of error that the pair shares."
    # The columns that describe each cell, and the tests or raters that form pairs.
    cells: pd.DataFrame
    members: tuple[str, ...] = ()
    # Given only where G² has a chi-squared distribution in large samples.
    degrees_of_freedom: int | None = None
    # Whether the model has as many parameters as the counts have degrees of freedom.
    saturated = False
    # Whether the expected correlations leave out how a testing rule selects the subjects.
    ignores_rule = False
    # How many studies are simulated, unless the study is large.
    replicates = 199

    def __init__(self, mle: Fit) -> None:
        self.study: Design = mle.study  # type: ignore[assignment]
        self.truth = mle.parameters

    @abstractmethod
    def measure(self, study: Design, parameters: Parameters) -> Misfit:
        """The misfit of `parameters` to this study, or to one simulated like it."""

    def residual(self, misfit: Misfit) -> Array:
        """Observed minus expected correlation, on the scale on which it is standardised."""
        return np.asarray(misfit.correlation - misfit.expected_correlation)

    def counts(self, seen: Misfit) -> pd.DataFrame:
        """The study's observed and expected counts, as a report shows them."""
        return self.cells.assign(observed=seen.observed, expected=seen.expected)

    def additions(self, pairs: pd.DataFrame) -> list[Addition]:
        """The models to try after a poor fit, given the residual correlations of the `pairs`."""
        return []

    def refit(self, study: Design) -> Parameters:
        """The estimate for a simulated study."""
        refit_near = make_estimator(study).refit_near
        assert refit_near, "A design with no quick refit needs a checker that does without."
        return refit_near(self.truth)

    def estimate(self) -> Parameters:
        """What the study itself is measured against."""
        return self.truth

    def generator(self) -> Parameters:
        """What studies are simulated from."""
        return self.truth

    def calibrate(self, replicates: int, rng: np.random.Generator) -> tuple[Misfit, list[Misfit]]:
        """The study's misfit, and that of simulated ones, each measured against its own fit."""
        parameters = self.generator()
        progress = Progress("Goodness of fit", "simulated studies", replicates)
        null = []
        for _ in range(replicates):
            study = self.simulate(parameters, rng)
            null.append(self.measure(study, self.refit(study)))
            progress.tick(finished=1)
        return self.measure(self.study, self.estimate()), null

    def simulate(self, parameters: Parameters, rng: np.random.Generator) -> Design:
        """New results for the same design."""
        return simulate_like(self.study, parameters, rng)


def g_squared(observed: Array, expected: Array) -> float:
    """The likelihood-ratio statistic of two tables with the same total."""
    return float(2 * xlogy(observed, observed / expected.clip(1e-12)).sum())


def upper_triangle(matrix: Array) -> Array:
    """A square matrix's value for each pair."""
    return np.asarray(matrix[np.triu_indices(len(matrix), 1)])


def _tail(null: Array, observed: Array | float) -> float:
    """A Monte Carlo p-value, which is never 0."""
    if np.isnan(observed).all():
        return np.nan
    return float((1 + (null >= np.subtract(observed, 1e-9)).sum()) / (1 + len(null)))


def _is_poor(by_chance: Array, p_values: Array) -> bool:
    """Whether the least p-value is rare among those of simulated studies (Westfall and Young 1993).

    The tests overlap, so giving each an equal share of the level would waste some of it.

    Parameters
    ----------
    by_chance : (simulated study, test)
    p_values : (test,)
    """
    least = p_values.min()
    if least > FALSE_ALARMS:
        return False
    if least <= FALSE_ALARMS / len(p_values):
        return True
    simulated = pd.DataFrame(by_chance).rank(method="max", ascending=False, pct=True).min(axis=1)
    return _tail(-simulated.to_numpy(), -least) <= FALSE_ALARMS


def check_fit(mle: Fit | None, posterior: Fit | None, seed: int) -> FitCheck:
    """Run a design's checks. A design that has none gives its reason in place of a checker.

    Without an `mle`, as for a model that only its priors identify, any maximum stands in for it.
    """
    if mle is None:
        assert posterior is not None
        return _check_without_mle(posterior, seed)
    checker: Checker[Any] | str = design_module("comparison", mle.design).checker(mle, seed)
    if isinstance(checker, str):
        return FitCheck(status="untestable", explanation=checker)
    rng = stream(seed, 1)
    replicates = checker.replicates if mle.study.subjects <= LARGE_STUDY else REPLICATES_IF_LARGE
    if mle.study.refusal():
        replicates = min(replicates, REPLICATES_ON_A_RIDGE)
    too_large = mle.study.subjects > MOST_SIMULATED
    if checker.saturated and (too_large or not _misfit(checker).g_squared > HELD_BACK):
        return _of_saturated(checker, None if too_large else posterior, replicates, rng)
    with one_blas_thread():
        if too_large:
            return _without_simulation(checker, mle)
        check = _by_simulation(checker, mle, posterior, replicates, rng)
    if checker.saturated and check.status == "adequate":
        return _of_saturated(checker, posterior, replicates, rng)
    return check


def _misfit(checker: Checker[Any]) -> Misfit:
    return checker.measure(checker.study, checker.estimate())


def _check_without_mle(posterior: Fit, seed: int) -> FitCheck:
    try:
        maximum = any_maximum(posterior.study, seed)
    except InputError:
        maximum = None
    if maximum is None or not maximum.converged:
        explanation = "No maximum of the likelihood was found, so the fit was not tested."
        return FitCheck(status="untestable", explanation=explanation)
    check = check_fit(maximum, posterior, seed)
    if check.status == "untestable" or not posterior.study.refusal():
        return check
    return replace(check, explanation=check.explanation + words.UNIDENTIFIED)


def _predictive(
    checker: Checker[Any],
    posterior: Fit | None,
    discrepancies: Callable[[Misfit], tuple[float, float]],
    replicates: int,
    rng: np.random.Generator,
) -> tuple[float, float, str]:
    """The two posterior predictive p-values (Gelman, Meng and Stern 1996), and any doubt."""
    if posterior is None:
        return np.nan, np.nan, ""
    predicted = []
    for index in rng.choice(len(next(iter(posterior.parameters.values()))), replicates):
        draw = {name: draws[index] for name, draws in posterior.parameters.items()}
        studies = (checker.simulate(draw, rng), checker.study)
        predicted.append([discrepancies(checker.measure(each, draw)) for each in studies])
    of_counts, of_pairs = (_tail(*pair) for pair in np.transpose(predicted))
    least = np.fmin(of_counts, of_pairs)
    doubt = words.doubt_of_priors(least, replicates) if words.doubts_priors(least) else ""
    return of_counts, of_pairs, doubt


def _of_saturated(
    checker: Checker[Any], posterior: Fit | None, replicates: int, rng: np.random.Generator
) -> FitCheck:
    """The model can give any counts, but its priors may not let it."""
    predictive_p, _, doubt = _predictive(
        checker, posterior, lambda misfit: (misfit.g_squared, np.nan), replicates, rng
    )
    return FitCheck(
        status="untestable", explanation=words.SATURATED + doubt, predictive_p=predictive_p
    )


def _by_simulation(
    checker: Checker[Any],
    mle: Fit,
    posterior: Fit | None,
    replicates: int,
    rng: np.random.Generator,
) -> FitCheck:
    """G² and the worst pair, each against studies that are simulated from the fit."""
    seen, null = checker.calibrate(replicates, rng)
    residuals = pd.DataFrame([checker.residual(misfit) for misfit in null])
    selection = np.zeros(residuals.shape[1])
    if checker.ignores_rule:  # The simulated studies show what the rule does to each residual.
        selection = residuals.mean().fillna(0).to_numpy()
    # A simulated study's residual inflates its own standard deviation, so the real one's must too.
    spread = pd.DataFrame([*residuals.to_numpy(), checker.residual(seen)]).std().to_numpy()
    spread = spread.clip(LEAST_SPREAD)

    def discrepancies(misfit: Misfit) -> tuple[float, float]:
        z = (checker.residual(misfit) - selection) / spread
        return misfit.g_squared, np.fmax.reduce(np.abs(z), initial=np.nan)

    by_chance = np.array([discrepancies(misfit) for misfit in null])
    p_value, pair_p_value = map(_tail, by_chance.T, discrepancies(seen))
    counts = checker.counts(seen)
    freedom = checker.degrees_of_freedom
    obstacle = _obstacle(mle, counts) if freedom else ""
    p_method = None
    evidence = []
    if freedom and not obstacle:
        p_value = float(chdtrc(freedom, seen.g_squared))
        p_method = "chi-squared"
        evidence.append(words.by_chi_squared(seen.g_squared, freedom, p_value))
    elif np.isfinite(p_value):
        p_method = "parametric bootstrap"
        usual = [misfit.g_squared for misfit in null]
        evidence.append(words.by_simulation(seen.g_squared, usual, p_value, freedom, obstacle))

    selected = seen._replace(expected_correlation=seen.expected_correlation + selection)
    z = checker.residual(selected) / residuals.std().to_numpy().clip(LEAST_SPREAD)
    pairs = _pair_table(checker.members, selected, z)
    if len(pairs):
        in_words = words.simulated_p(pair_p_value, len(null))
        evidence.append(words.of_pairs(pairs, pair_p_value <= FALSE_ALARMS, in_words))
    p_values = np.array([p_value, pair_p_value])
    tested = np.isfinite(p_values)
    if not tested.any():
        explanation = "No two tests vary on enough shared subjects, so the fit cannot be tested."
        return FitCheck(status="untestable", explanation=explanation)

    predictive_p, predictive_pair_p, doubt = _predictive(
        checker, posterior, discrepancies, replicates, rng
    )
    check = FitCheck(
        status="adequate",
        explanation=f"No sign of poor fit: {'; '.join(evidence)}.{doubt}",
        method=checker.method + words.FOLLOWS_RULE * bool(mle.study._rule_in_words()),
        g_squared=seen.g_squared,
        degrees_of_freedom=freedom,
        p_value=p_value,
        p_method=p_method,
        pair_p_value=pair_p_value,
        predictive_p=predictive_p,
        predictive_pair_p=predictive_pair_p,
        replicates=len(null),
        counts=_with_residuals(counts),
        pairs=pairs,
    )
    poor = _is_poor(by_chance[:, tested], p_values[tested])
    return _as_poor(check, "; ".join(evidence), checker, mle) if poor else check


def _without_simulation(checker: Checker[Any], mle: Fit) -> FitCheck:
    """G² alone, if it has a chi-squared distribution."""
    freedom = checker.degrees_of_freedom
    seen = _misfit(checker)
    counts = checker.counts(seen)
    if not freedom or _obstacle(mle, counts):
        explanation = (
            f"{TOO_LARGE}, and here G² has no chi-squared distribution, so the fit was not tested."
        )
        return FitCheck(status="untestable", explanation=explanation)
    p_value = float(chdtrc(freedom, seen.g_squared))
    evidence = words.by_chi_squared(seen.g_squared, freedom, p_value)
    check = FitCheck(
        status="adequate",
        explanation=f"No sign of poor fit: {evidence}.",
        method=f"{TOO_LARGE}, so only G² was tested.",
        g_squared=seen.g_squared,
        degrees_of_freedom=freedom,
        p_value=p_value,
        p_method="chi-squared",
        counts=_with_residuals(counts),
        pairs=_pair_table(checker.members, seen, np.full(len(seen.correlation), np.nan)),
    )
    return _as_poor(check, evidence, checker, mle) if p_value <= FALSE_ALARMS else check


def _as_poor(check: FitCheck, evidence: str, checker: Checker[Any], mle: Fit) -> FitCheck:
    """The same check, with where the model fails and what would mend it."""
    of_counts = check.p_value <= FALSE_ALARMS
    of_pair = check.pair_p_value <= FALSE_ALARMS
    trials = tried(mle, checker.additions(check.pairs))
    helpful = most_helpful(trials)
    remedy = checker.pair_remedy if of_pair else checker.remedy
    where = words.worst_count(check.counts.drop(columns="residual")) if of_counts else ""
    cause = words.of_additions(trials, helpful)
    return replace(
        check,
        status="poor",
        explanation=f"The model does not fit: {evidence}.{words.BIASED}{where}{cause}",
        remedy=words.advice(helpful) if helpful else remedy,
    )


def _obstacle(mle: Fit, counts: pd.DataFrame) -> str:
    """Why the chi-squared distribution does not apply, or "" if it does."""
    if counts["expected"].min() < SPARSE:
        return words.SPARSE_TABLE
    return words.ON_BOUNDARY * any(notice.code == "boundary" for notice in mle.warnings)


def _with_residuals(counts: pd.DataFrame) -> pd.DataFrame:
    """The cells that are not all but empty, with Pearson's residuals."""
    observed = counts["observed"]
    expected = counts["expected"]
    counts = counts.assign(residual=(observed - expected) / np.sqrt(expected.clip(1e-12)))
    return counts[(observed > 1e-6) | (expected > 0.05)].reset_index(drop=True)


def suggested_models(study: Study, pairs: pd.DataFrame) -> list[tuple[str, Study]]:
    """In words and as studies, the covariances that explain most of a poor fit."""
    assert isinstance(study, TwoClasses)
    identified = [each for each in dependent_pairs(study, pairs) if not each.study.refusal()]
    trials = tried(any_maximum(study, 0), identified)
    return [(trial.addition.words, trial.addition.study) for trial in most_helpful(trials)]


def _pair_table(members: tuple[str, ...], seen: Misfit, z: Array) -> pd.DataFrame:
    first, second = np.array(members, dtype=object)[np.array(np.triu_indices(len(members), 1))]
    table = pd.DataFrame({"first": first, "second": second, "observed": seen.correlation}).assign(
        expected=seen.expected_correlation,
        residual=seen.correlation - seen.expected_correlation,
        z=z,
    )
    # A study too large to simulate has no z.
    order = "z" if table["z"].notna().any() else "residual"
    table = table.dropna(subset=order)
    return table.sort_values(order, key=abs, ascending=False, ignore_index=True)
