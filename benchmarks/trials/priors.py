"""The credible intervals under the default priors."""

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np
import pandas as pd
from records import Cells

from goldless import studies
from goldless.studies.simulators.scenarios import find_scenario
from sweep.designs import resolver

from . import SENSITIVITY, SPECIFICITY, Setting, Truth, coverage, raters, scored, stream

Draw = Callable[[np.random.Generator], tuple[studies.Study, Truth]]
DRAWS = 2000
SHAPES = {"Beta(0.5, 0.5), the default": 0.5, "uniform": 1.0}


def farms(
    prevalence: list[float], each: int, tests: int, rng: np.random.Generator
) -> tuple[studies.Study, Truth]:
    """Judged by the overall prevalence."""
    truth = {"sensitivity": SENSITIVITY[:tests], "specificity": SPECIFICITY[:tests]}
    truth |= {"prevalence": prevalence, "subjects": each * len(prevalence)}
    study, values = studies.Scenario("latent-class", truth).draw(rng)
    return study, {"prevalence": values["prevalence"]}


def ordinal(rng: np.random.Generator) -> tuple[studies.Study, Truth]:
    """Judged by the chance of a correct rating."""
    study, truth = find_scenario("xie-separated").draw(rng)
    return study, {"p_correct": truth["p_correct"]}


def sampled(draw: Draw, defaults: str, number: int) -> dict[str, float]:
    """One study, with half the usual chains and draws."""
    from goldless.models.inference.sampling import Effort, sample
    from goldless.models.inference.specification import specify

    study, truth = draw(stream(number))
    specification = specify(study, None, defaults)
    effort = Effort(500, 400, 2, specification.target_accept)
    found = sample(specification, effort, number, 0.95, cores=1, persist=False)
    if found.divergences:  # A fit then takes smaller steps. It is not let run longer otherwise.
        found = sample(specification, effort, number, 0.95, cores=1)
    return scored(found.estimates, truth)


def summary(scores: list[dict[str, float]]) -> Iterable[Cells]:
    yield {"coverage": coverage(scores), "bias": f"{pd.DataFrame(scores)['error'].mean():+.3f}"}


def setting(words: str, draw: Callable, *arguments: object, defaults: str = "pooled") -> Setting:
    run = partial(sampled, partial(draw, *arguments), defaults)
    return Setting({"setting": words}, 100, run, summary)


def resolved(rare: bool, number: int) -> dict[str, dict[str, float]]:
    """One of the sweep's resolver studies, with one stratum and a resolved specimen in each cell.

    The posterior is conjugate, so it is drawn directly. A truth of 1 is not scored.
    """
    rng = stream(number)
    while True:
        case = resolver.draw(rng, counts={1: 1})
        if ("rare disease" in case.kinds) == rare:
            study = studies.resolver(case.data, **case.keywords)
            if not study.unresolved_cells.any():
                break
    truth = {name: case.truth[name] for name in study.headline if case.truth[name] < 1}
    share, scores = rng.dirichlet(study.specimens + 1, DRAWS), {}
    for prior, shape in SHAPES.items():
        rate = rng.beta(
            study.positive + shape, study.resolved - study.positive + shape, share.shape
        )
        draws = study.estimands({"share": share, "p_disease": rate})
        limits = np.quantile(draws, [0.025, 0.5, 0.975], axis=0).T
        table = pd.DataFrame(limits, list(study.quantities), ["lower", "estimate", "upper"])
        scores[prior] = scored(table, truth)
    return scores


def by_prior(results: list[dict]) -> Iterable[Cells]:
    yield {prior: coverage(result[prior] for result in results) for prior in SHAPES}


FIVE = (100, 5, 5, 5)
RISING = np.linspace(0.02, 0.4, 12).tolist()
TRIALS = {
    "priors": [
        setting("12 farms of 50, prevalence 0.02, three tests", farms, [0.02] * 12, 50, 3),
        setting("12 farms of 30, prevalence 0.05, three tests", farms, [0.05] * 12, 30, 3),
        setting("12 farms of 50, prevalence 0.02 to 0.4, two tests", farms, RISING, 50, 2),
        setting("2 populations of 400, two tests", farms, [0.1, 0.4], 400, 2),
        setting("5 raters with an accuracy of 0.85", raters, FIVE, (0.85, 0.85), False),
        setting("5 raters with accuracies of 0.4 to 0.9", raters, FIVE, (0.4, 0.9), False),
        setting(
            "5 raters, 0.6 to 0.9, who confuse adjacent classes", raters, FIVE, (0.6, 0.9), True
        ),
        setting(
            "100 raters with an accuracy of 0.85", raters, (500, 100, 2, 2), (0.85, 0.85), False
        ),
        setting("`xie-separated`", ordinal),
        setting("`xie-separated`, under uniform priors", ordinal, defaults="uniform"),
    ],
    "resolver-prior": [
        Setting({"prevalence": words}, 1000, partial(resolved, rare), by_prior)
        for words, rare in (("0.15 to 0.6", False), ("0.01 to 0.03", True))
    ],
}
