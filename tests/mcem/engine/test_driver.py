"""Searches that end, and say how far they are."""

from functools import partial

import numpy as np
import pytest

from goldless import mcem, studies
from goldless.mcem.engine.acceleration import Method, mcem_step
from goldless.mcem.engine.bounds import as_bounds
from goldless.mcem.engine.driver import Run, Schedule, Step, iterate
from goldless.mcem.engine.search import (
    Search,
    convergence_warning,
    find_maxima,
    other_maxima_warning,
)
from goldless.mcem.engine.steps import Information, Point, Steps, expect
from support import named_study, simulated

# The genetic linkage example of Dempster, Laird and Rubin (1977): counts of 125, 18, 20 and 34,
# with chances 1/2 + t/4, (1 - t)/4, (1 - t)/4 and t/4. The first count's two parts are missing.
LINKAGE_MLE = (15 + np.sqrt(15**2 + 4 * 197 * 68)) / (2 * 197)


def linkage_likelihood(theta):
    (t,) = theta
    return 125 * np.log(2 + t) + 38 * np.log(1 - t) + 34 * np.log(t), np.array([[2, t]]) / (2 + t)


def linkage_score(theta, imputed):
    return (125 * imputed[0, 1] + 34) / theta - 38 / (1 - theta)


def linkage_information(theta, posterior):
    complete = (125 * posterior[0, 1] + 34) / theta**2 + 38 / (1 - theta) ** 2
    missing = 125 * posterior.prod() / theta**2
    return Information(
        linkage_score(theta, posterior), np.diag(complete - missing), np.diag(missing)
    )


LINKAGE = Steps(
    bounds=as_bounds([(1e-9, 1 - 1e-9, 0.5)]),
    likelihood=linkage_likelihood,
    e_step=lambda posterior, draws, rng: rng.multinomial(125 * draws, posterior) / (125 * draws),
    m_step=lambda theta, imputed: (125 * imputed[:, 1] + 34) / (125 * imputed[:, 1] + 72),
    score=linkage_score,
    information=linkage_information,
)


def linkage_run(schedule, accelerate, seed=1, limit=1000):
    method = Method(partial(expect, LINKAGE), LINKAGE.bounds, schedule, "linkage", accelerate)
    run = Run(1, Point(np.array([0.5])), schedule.first_draws)
    rng = np.random.default_rng(seed)
    return iterate(partial(mcem_step, method), schedule, run, schedule.tolerance, limit, rng)


def test_exact_em_takes_the_published_steps():
    run = linkage_run(Schedule(0, 0, 1, 1e-3, 1e-12), accelerate=False)
    path = [step.state.theta[0] for step in run.steps]
    assert path[:3] == pytest.approx([0.608247423, 0.624321051, 0.626488879])
    assert run.converged
    assert path[-1] == pytest.approx(LINKAGE_MLE, abs=1e-6)
    # Louis (1982) gives the observed information as 377.5.
    theta = run.state.theta
    observed = expect(LINKAGE, Point(theta), 0, None).information
    assert observed.item() == pytest.approx(377.5, abs=0.05)


@pytest.mark.parametrize("accelerate", [False, True])
def test_the_sample_grows_until_the_monte_carlo_error_is_within_the_tolerance(accelerate):
    schedule = Schedule(1, 10**12, 4, 1e-3, 1e-8)
    runs = [linkage_run(schedule, accelerate, seed) for seed in range(20)]
    shortfalls = [377.5 * (run.state.theta[0] - LINKAGE_MLE) ** 2 / 2 for run in runs]
    assert all(run.converged and run.draws > 10**6 for run in runs)
    assert 0 < np.mean(shortfalls) < 2 * schedule.tolerance


def test_a_sample_that_may_not_grow_enough_is_not_called_converged():
    run = linkage_run(Schedule(1, 4, 4, 1e-9, 1e-12), accelerate=True)
    assert run.stalled
    assert len(run.steps) < 50


def test_a_run_that_is_cut_short_says_how_much_is_left():
    run = linkage_run(Schedule(0, 0, 1, 1e-3, 1e-12), accelerate=False, limit=2)
    left = linkage_likelihood([LINKAGE_MLE])[0] - run.log_likelihood
    assert run.steps[-1].gap == pytest.approx(left, rel=0.05)
    assert "did not converge in 2 iterations" in convergence_warning(run)[0].message


def test_a_swinging_run_ends_on_its_better_point_with_a_warning():
    def swing(state, draws, iteration, rng):
        return Step(Point(1 - state.theta), "swing", draws, -10.0 - 9 * state.theta, 1.0, 1.0, 0.0)

    run = iterate(swing, Schedule(16, 256, 4, 0.01, 1e-4), Run(1, Point(0), 16), 0.01, 1000, None)
    assert len(run.steps) < 30
    assert (run.state.theta, run.log_likelihood, run.converged) == (0, -10, False)
    assert "oscillated or stalled" in convergence_warning(run)[0].message


def test_the_search_puts_the_higher_of_two_maxima_first_and_warns_of_the_other():
    def halve(state, draws, iteration, rng):
        peak = np.sign(state.theta)
        gap = float((state.theta - peak)[0] ** 2)
        return Step(Point((state.theta + peak) / 2), "halve", 0, peak[0] - gap, gap, gap, 0.0)

    search = Search(
        step=halve,
        schedule=Schedule(0, 0, 1, 1e-5, 1e-10),
        starts=lambda count, rng: [Point(np.array([x])) for x in (-3.0, -0.2, 5.0)],
        summary=lambda theta: theta,
        default_starts=3,
    )
    runs = find_maxima(search, 3, 100, np.random.default_rng(1))
    assert runs[0].start == 3
    assert runs[0].state.theta == pytest.approx([1], abs=1e-4)
    (warning,) = other_maxima_warning(search, runs)
    assert "1 of 3 reached the best, and the next is 2.00 lower" in warning.message


def test_a_reversed_rater_does_not_hold_up_the_search():
    data, keywords = simulated("ordinal-raters", subjects=60, raters=5)
    study = studies.ordinal_raters(data.assign(rater1=2 - data["rater1"]), **keywords)
    fit = mcem.fit(study, seed=1, interval="none")
    assert fit.tables["starts"]["iterations"].max() < 200
    assert "rater1" in next(n.message for n in fit.warnings if n.code == "worse-than-chance")


def test_a_long_search_shows_its_progress(monkeypatch, caplog):
    monkeypatch.setattr("goldless.studies.progress.FIRST_WORD", 0)
    monkeypatch.setattr("goldless.studies.progress.LATER_WORDS", 0)
    fit = mcem.fit(named_study("kang-1-n122"), seed=1, interval="none", starts=2)
    assert f"2 of 2 starts done, best log-likelihood {fit.log_likelihood:.3f}" in caplog.text
