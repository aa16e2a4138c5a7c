"""Does the model fit? Each design measures the misfit, and simulation says how much is chance."""

from abc import ABC, abstractmethod
from typing import Any, Generic, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc, xlogy

from ..mcem.engine.parallel import one_blas_thread, stream
from ..mcem.maximum import find_maximum, make_estimator
from ..studies.registry import design_module
from ..studies.results.fit import Fit
from ..studies.simulators import MOST_SIMULATED, TOO_LARGE
from ..studies.simulators.scenarios import simulate_like
from ..studies.study import Array, Design, Parameters, Study
from .results.fit_check import FitCheck

# Shared between the tests, so that a true model is called poor once in twenty.
FALSE_ALARMS = 0.05
LARGE_STUDY = 20_000
SPARSE = 5.0
# A small study's maximum rules out errors that it chanced not to see. Studies simulated from it
# would be too tidy, and make the real one look odd. So each result is credited with this count.
UNSEEN = 0.25
SUSPECTS = 3
TIED = 1.0
FOLLOWS_RULE = " Simulated studies follow the testing rule."


class Misfit(NamedTuple):
    """Observed and expected counts by cell, and correlations by pair; NaN where undefined."""

    g_squared: float
    observed: Array
    expected: Array
    correlation: Array
    expected_correlation: Array


class Checker(ABC, Generic[Design]):
    """One design's measure of misfit, bound to a fit."""

    # What was counted, and what to try if the model does not fit.
    method: str
    remedy: str
    # The columns that describe each cell, and the tests or raters that form pairs.
    cells: pd.DataFrame
    members: tuple[str, ...] = ()
    # Given only where G² has a chi-squared distribution in large samples.
    degrees_of_freedom: int | None = None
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
        simulated = (self.simulate(parameters, rng) for _ in range(replicates))
        null = [self.measure(study, self.refit(study)) for study in simulated]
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
    if not FALSE_ALARMS / len(p_values) < least <= FALSE_ALARMS:
        return bool(least <= FALSE_ALARMS)
    simulated = pd.DataFrame(by_chance).rank(method="max", ascending=False, pct=True).min(axis=1)
    return _tail(-simulated.to_numpy(), -least) <= FALSE_ALARMS


def check_fit(mle: Fit, posterior: Fit | None, seed: int) -> FitCheck:
    """Run a design's checks. A design that has none gives its reason in place of a checker."""
    checker: Checker[Any] | str = design_module("comparison", mle.design).checker(mle, seed)
    if isinstance(checker, str):
        return FitCheck(status="untestable", explanation=checker)
    study = mle.study
    if study.subjects > MOST_SIMULATED:
        return _without_simulation(checker, mle)
    rng = stream(seed, 1)
    replicates = checker.replicates if study.subjects <= LARGE_STUDY else 49
    with one_blas_thread():
        seen, null = checker.calibrate(replicates, rng)
    residuals = pd.DataFrame([checker.residual(misfit) for misfit in null])
    spread = residuals.std().to_numpy().clip(1e-3)
    selection = residuals.mean().fillna(0).to_numpy() * checker.ignores_rule

    def discrepancies(misfit: Misfit) -> tuple[float, float]:
        z = (checker.residual(misfit) - selection) / spread
        return misfit.g_squared, np.fmax.reduce(np.abs(z), initial=np.nan)

    by_chance = np.array([discrepancies(misfit) for misfit in null])
    p_value, pair_p_value = map(_tail, by_chance.T, discrepancies(seen))
    p_method = "parametric bootstrap" if np.isfinite(p_value) else None
    counts = checker.counts(seen)
    if checker.degrees_of_freedom and _is_regular(mle, counts):
        p_value = chdtrc(checker.degrees_of_freedom, seen.g_squared)
        p_method = "chi-squared"

    predictive_p = predictive_pair_p = np.nan
    if posterior is not None:
        predicted = []
        for index in rng.choice(len(next(iter(posterior.parameters.values()))), replicates):
            draw = {name: draws[index] for name, draws in posterior.parameters.items()}
            studies = (checker.simulate(draw, rng), study)
            predicted.append([discrepancies(checker.measure(each, draw)) for each in studies])
        predictive_p, predictive_pair_p = (_tail(*pair) for pair in np.transpose(predicted))

    selected = seen._replace(expected_correlation=seen.expected_correlation + selection)
    pairs = _pair_table(checker.members, selected, checker.residual(selected) / spread)
    p_values = np.array([p_value, pair_p_value])
    tested = np.isfinite(p_values)
    if not tested.any():
        explanation = "No two tests vary on enough shared subjects, so the fit cannot be tested."
        return FitCheck(status="untestable", explanation=explanation)
    poor = _is_poor(by_chance[:, tested], p_values[tested])
    simulated = p_method != "chi-squared"
    evidence = _evidence(
        seen.g_squared,
        checker.degrees_of_freedom,
        pairs,
        _p_in_words(p_value, len(null) if simulated else None),
        _p_in_words(pair_p_value, len(null)),
    )
    remedy = checker.remedy
    if poor and (flags := [model[0] for model in suggested_models(study, pairs)]):
        tie = "" if len(flags) == 1 else " These fit alike, so choose by how the tests work."
        remedy = (
            f"The pair whose dependence explains most is modelled by {', or by '.join(flags)}."
            f"{tie} {remedy}"
        )
    doubt = _doubt_of_priors(np.fmin(predictive_p, predictive_pair_p), replicates)
    return FitCheck(
        status="poor" if poor else "adequate",
        explanation=_explanation(poor, evidence, remedy) + doubt * (not poor),
        method=checker.method + FOLLOWS_RULE * bool(study._rule_in_words()),
        g_squared=seen.g_squared,
        degrees_of_freedom=checker.degrees_of_freedom,
        p_value=float(p_value),
        p_method=p_method,
        pair_p_value=pair_p_value,
        predictive_p=predictive_p,
        predictive_pair_p=predictive_pair_p,
        replicates=len(null),
        counts=_with_residuals(counts),
        pairs=pairs,
    )


def _without_simulation(checker: Checker[Any], mle: Fit) -> FitCheck:
    """G² alone, if it has a chi-squared distribution."""
    freedom = checker.degrees_of_freedom
    seen = checker.measure(mle.study, checker.estimate())
    counts = checker.counts(seen)
    if not (freedom and _is_regular(mle, counts)):
        explanation = (
            f"{TOO_LARGE}, and here G² has no chi-squared distribution, so the fit was not tested."
        )
        return FitCheck(status="untestable", explanation=explanation)
    p_value = float(chdtrc(freedom, seen.g_squared))
    poor = p_value <= FALSE_ALARMS
    pairs = _pair_table(checker.members, seen, np.full(len(seen.correlation), np.nan))
    evidence = _evidence(seen.g_squared, freedom, pairs, _p_in_words(p_value, None), "")
    return FitCheck(
        status="poor" if poor else "adequate",
        explanation=_explanation(poor, evidence, checker.remedy),
        method=f"{TOO_LARGE}, so only G² was tested.",
        g_squared=seen.g_squared,
        degrees_of_freedom=freedom,
        p_value=p_value,
        p_method="chi-squared",
        counts=_with_residuals(counts),
        pairs=pairs,
    )


def _is_regular(mle: Fit, counts: pd.DataFrame) -> bool:
    """Whether no count is sparse and no estimate on a boundary, as chi-squared requires."""
    boundary = any(notice.code == "boundary" for notice in mle.warnings)
    return bool(counts["expected"].min() >= SPARSE) and not boundary


def _with_residuals(counts: pd.DataFrame) -> pd.DataFrame:
    """The cells that are not all but empty, with Pearson's residuals."""
    observed = counts["observed"]
    expected = counts["expected"]
    counts = counts.assign(residual=(observed - expected) / np.sqrt(expected.clip(1e-12)))
    return counts[(observed > 1e-6) | (expected > 0.05)].reset_index(drop=True)


def _explanation(poor: bool, evidence: str, remedy: str) -> str:
    if not poor:
        return f"No sign of poor fit: {evidence}."
    return (
        f"The model does not fit: {evidence}. The estimates may be biased even where the engines "
        f"agree. {remedy}"
    )


def suggested_models(study: Study, pairs: pd.DataFrame) -> list[tuple[str, Study]]:
    """The flags and the identified studies that best allow for a pair that stands out.

    One pair's dependence bends the fit of the others, so the largest residual may be an innocent
    pair's. The likelihood decides between the leading few, where it can: with four tests, a pair
    and the other two can fit exactly alike.
    """
    suspects = pairs[pairs["z"].abs() > 2].head(SUSPECTS).itertuples()
    models = [study._allowing_for(pair.first, pair.second) for pair in suspects]
    maxima = [
        (find_maximum(make_estimator(model[1]), stream(0, 1), 3).solution.log_likelihood, model)
        for model in models
        if model and not model[1].refusal()
    ]
    best = max((log_likelihood for log_likelihood, _ in maxima), default=0)
    return [model for log_likelihood, model in maxima if log_likelihood > best - TIED]


def _pair_table(members: tuple[str, ...], seen: Misfit, z: Array) -> pd.DataFrame:
    first, second = np.array(members, dtype=object)[np.array(np.triu_indices(len(members), 1))]
    table = pd.DataFrame({"first": first, "second": second, "observed": seen.correlation}).assign(
        expected=seen.expected_correlation,
        residual=seen.correlation - seen.expected_correlation,
        z=z,
    )
    return table.dropna().sort_values("z", key=abs, ascending=False, ignore_index=True)


def _p_in_words(p_value: float, replicates: int | None) -> str:
    """Simulation cannot show a p-value below its least step."""
    if replicates is None:
        return f"p = {p_value:.2g}"
    return f"simulated p {'≤' if p_value == 1 / (1 + replicates) else '='} {p_value:.2g}"


def _doubt_of_priors(predictive_p: float, replicates: int) -> str:
    """What to add where the estimate fits the data, if the posterior does not."""
    if not predictive_p <= FALSE_ALARMS / 2:
        return ""
    return (
        f" But the posterior fits poorly ({_p_in_words(predictive_p, replicates)}), so the priors "
        "may conflict with the data."
    )


def _evidence(
    statistic: float, freedom: int | None, pairs: pd.DataFrame, p_value: str, pair_p_value: str
) -> str:
    parts = []
    if np.isfinite(statistic):
        on = f" on {freedom} degrees of freedom" if freedom else ""
        parts.append(f"G² = {statistic:.2f}{on} ({p_value})")
    for worst in pairs.head(1).itertuples():
        parts.append(
            f"the pair furthest from the model is {worst.first} and {worst.second}, with "
            f"residual correlation {worst.residual:+.3f} ({pair_p_value} over all pairs)"
        )
    return "; ".join(parts)
