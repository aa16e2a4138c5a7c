"""The two searches for the maximum, and a longer one by whichever engine falls short.

An engine is told only that a higher log-likelihood exists, and so when it may stop. It never sees
the other's parameters, so it still has to find the same peak on its own likelihood.
"""

from ..mcem.engine.parallel import Pool, one_blas_thread, stream
from ..mcem.finishing import may_search_further
from ..mcem.revisiting import search_further
from ..studies.errors import Notice
from ..studies.results.fit import Fit
from .verdict import DISAGREE, LOG_LIKELIHOOD_FLOOR, judge

# A longer search may overshoot, and then it is the other engine's turn.
MOST_TURNS = 4
MOST_IN_VAIN = 2


def both_maxima(
    mle: Fit, seed: int, starts: int | None, backend: str = "auto", workers: int | None = None
) -> tuple[Fit, Fit, list[Notice]]:
    """The MLE and the flat-prior mode, with a warning if the MLE is not the one that was given.

    A search whose starts, iterations or algorithm the user chose is left as it is.
    """
    from ..models.inference.modes import find_mode
    from ..models.inference.specification import specify

    first = mle
    specification = specify(mle.study, backend=backend)
    mode = find_mode(specification, True, seed, starts)
    mle_is_free = may_search_further(mle.settings.get("given", {}))
    in_vain = 0
    for turn in range(MOST_TURNS):
        if judge(mle, mode).verdict != DISAGREE or in_vain == MOST_IN_VAIN:
            break
        reached = (mle.log_likelihood, mode.log_likelihood)
        rng = stream(seed, 4, turn)
        better = max(mle, mode, key=lambda fit: fit.log_likelihood)
        aim = better.log_likelihood - better.log_likelihood_error - LOG_LIKELIHOOD_FLOOR / 2
        if mle.log_likelihood < mode.log_likelihood and mle_is_free:
            with one_blas_thread():
                mle = search_further(mle, aim, rng, Pool(workers))
        elif mode.log_likelihood < mle.log_likelihood and starts is None:
            further = find_mode(specification, True, int(rng.integers(2**31)), aim=aim)
            mode = max(mode, further, key=lambda fit: fit.log_likelihood)
        in_vain += reached == (mle.log_likelihood, mode.log_likelihood)

    message = (
        "The search first stopped at a local maximum, with log-likelihood "
        f"{first.log_likelihood:.3f}. A longer search reached {mle.log_likelihood:.3f}, and gave "
        "these results. The likelihood has several maxima, so the default search may miss the best."
    )
    return mle, mode, [] if mle is first else [Notice("longer-search", message)]
