"""What the `callback` of a fit sees."""

from collections.abc import Callable
from dataclasses import dataclass

from ..studies.errors import InputError
from ..studies.study import Array
from .engine.driver import Watcher
from .estimator import Estimator


@dataclass(frozen=True, kw_only=True)
class Iteration:
    """One iteration of a fit. It matches a row of the table `trace`.

    Attributes
    ----------
    start
        Which start it belongs to, from 1. The best starts are taken up again after the others.
    number
        Its place among that start's iterations, from 1.
    step
        What kind of step it was.
    draws
        The Monte Carlo sample size, M, or 0 if the step was exact.
    log_likelihood
        The default algorithm finds it in the E-step, so it is that of the estimates before the
        iteration. A published algorithm's is that of `estimates`.
    estimates
        Every estimate after the iteration, by name, with the classes in their standard order.
    """

    start: int
    number: int
    step: str
    draws: int
    log_likelihood: float
    estimates: dict[str, float]


def watcher(estimator: Estimator, callback: Callable[[Iteration], object]) -> Watcher:
    """What passes each step of this estimator to the `callback`."""
    if not callable(callback):
        raise InputError(f"callback must be a function of one iteration, not {callback!r}.")

    def watch(
        start: int, number: int, step: str, draws: int, log_likelihood: float, theta: Array
    ) -> None:
        values = estimator.meaning.quantities(estimator.oriented(theta))
        iteration = Iteration(
            start=start,
            number=number,
            step=step,
            draws=draws,
            log_likelihood=float(log_likelihood),
            estimates=dict(zip(estimator.study.quantities, values.tolist(), strict=True)),
        )
        callback(iteration)

    return watch
