"""The check of someone's posterior draws against ours, within Monte Carlo error."""

from collections import defaultdict

import numpy as np
import pandas as pd

from ...studies.errors import Notice, listing, plural
from ...studies.results.fit import Fit
from ...studies.study import Array
from ..results.check import LABELS_SWAPPED, LOCAL_MAXIMUM, NOT_REPRODUCED, REPRODUCED, Finding
from .at_maximum import ROUNDING_ERROR, compared, place
from .causes import likely_cause
from .draws_file import Draws
from .labels import order_in_words, positions_of, relabelled_values, their_order
from .of_estimates import faults_in_words
from .sampling import diagnosis, errors_allowed, unless_unmixed

# Draws are written to about six digits.
WRITTEN = 1e-5
ENOUGH_FOR_LABELS = 200


def _quantiles(chains: Array, level: float) -> tuple[Array, Array, dict[str, Array]]:
    """The median and both limits (3, quantity), their Monte Carlo errors, and the diagnostics."""
    from ...models.inference.compat import diagnostics

    if len(chains) == 1:  # R-hat needs two.
        half = chains.shape[1] // 2
        chains = np.stack([chains[0, :half], chains[0, -half:]])
    pooled = chains.reshape(-1, chains.shape[-1]).clip(-1e300, 1e300)
    checks = diagnostics(pooled.reshape(chains.shape))
    constant = np.ptp(pooled, axis=0) <= ROUNDING_ERROR * np.abs(pooled).max(axis=0)
    checks = {name: np.where(constant, np.nan, values) for name, values in checks.items()}
    shares = np.array([[0.5], [(1 - level) / 2], [(1 + level) / 2]])
    effective = np.array([checks[name] for name in ("ess_bulk", "ess_tail", "ess_tail")])
    # NUTS's draws can be worth more than their number for a mean, but far less so for a quantile.
    step = np.sqrt(shares * (1 - shares) / np.fmin(effective, len(pooled)))
    ordered = np.sort(pooled, axis=0)

    def at(share: Array) -> Array:
        rank = (np.broadcast_to(share, step.shape).clip(0, 1) * (len(ordered) - 1)).round()
        return np.take_along_axis(ordered, rank.astype(int), axis=0)

    return at(shares), (at(shares + step) - at(shares - step)) / 2, checks


def _side_by_side(
    posterior: Fit, names: list[str], chains: Array, order: Array | None
) -> pd.DataFrame:
    """Some chains that share a labelling, beside our posterior under the same."""
    study = posterior.study
    level = posterior.settings["level"]
    draws = relabelled_values(study, posterior.parameters, order)[:, positions_of(study, names)]
    ours, our_error, _ = _quantiles(
        draws.reshape(posterior.settings["chains"], -1, len(names)), level
    )
    theirs, their_error, checks = _quantiles(chains, level)
    errors = errors_allowed(theirs.size)
    tolerance = errors * np.hypot(our_error, their_error) + WRITTEN * np.abs(ours)
    medians = pd.Series(theirs[0], pd.Index(names, name="name"))
    with np.errstate(invalid="ignore"):
        table = compared(medians, ours[0], draws.std(axis=0, ddof=1), tolerance[0])
    return table.assign(
        matches=(np.abs(theirs - ours) <= tolerance).all(axis=0),
        lower=theirs[1],
        upper=theirs[2],
        ours_lower=ours[1],
        ours_upper=ours[2],
        **checks,
    )


def _by_labelling(posterior: Fit, draws: Draws) -> dict[tuple[int, ...], list[int]]:
    """The chains under each order of the classes, of which () is ours. The most come first."""
    every = max(1, posterior.settings["draws"] * posterior.settings["chains"] // ENOUGH_FOR_LABELS)
    few = {name: values[::every] for name, values in posterior.parameters.items()}
    groups = defaultdict(list)
    for number, chain in enumerate(draws.values):
        order = their_order(posterior.study, few, draws.names, np.median(chain, axis=0))
        groups[() if order is None else tuple(order.tolist())].append(number)
    return dict(sorted(groups.items(), key=lambda group: (-len(group[1]), group[0])))


def check_draws(mle: Fit | None, posterior: Fit, draws: Draws) -> Finding:
    """Compare each quantity's median and both of its limits."""
    study = posterior.study
    groups = _by_labelling(posterior, draws)
    tables = [
        _side_by_side(
            posterior, draws.names, draws.values[chains], np.array(order) if order else None
        )
        for order, chains in groups.items()
    ]
    values = next((table for table in tables if not table["matches"].all()), tables[0]).assign(
        matches=np.all([table["matches"] for table in tables], axis=0),
        rhat=np.fmax.reduce([table["rhat"] for table in tables]),
    )
    notices = diagnosis(values)
    if len(groups) > 1:
        message = (
            "Their chains label the classes differently (label switching), so summaries that pool "
            "the chains are wrong. Chains with the same labelling were checked together."
        )
        notices.append(Notice("high-rhat", message))

    # Medians of derived quantities need not agree with each other, so only the main ones are held.
    main = values.loc[[name for name in values.index if name in study.headline]]
    placing = None
    if mle and len(main):
        width = (main["upper"] - main["lower"]).to_numpy()
        placing = place(mle, main["theirs"], main["tolerance"].to_numpy() / 4, slack=width / 2)

    chains, length, _ = draws.values.shape
    run = f"Their {plural(chains, 'chain')} of {length:,} draws"
    swaps = [
        f"{order_in_words(study, np.array(order))} in chain {listing(n + 1 for n in members)}"
        for order, members in groups.items()
        if order
    ]
    verdict, cause = LABELS_SWAPPED if swaps else REPRODUCED, ""
    explanation = (
        f"{run} give the median and both limits of each quantity compared as ours do, "
        f"within Monte Carlo error{''.join(f', with {swap}' for swap in swaps)}."
    )
    if not values["matches"].all():
        verdict = NOT_REPRODUCED
        explanation = f"{run} differ from ours beyond Monte Carlo error, {_differences(values)}."
        cause = _cause(posterior, values)
        if placing and placing.lesser_peak:
            verdict = LOCAL_MAXIMUM
            cause = (
                f"They are at a local maximum of the likelihood, {placing.lesser_peak:.3f} below "
                "the highest in log-likelihood. Chains from other starting values may avoid it."
            )
    known = placing and np.isfinite(placing.deficit)
    finding = Finding(
        verdict=verdict,
        explanation=explanation,
        cause=cause,
        against="posterior",
        log_likelihood=placing.log_likelihood if placing and known else np.nan,
        deficit=placing.deficit if placing and known else np.nan,
        values=values,
        warnings=(*notices, *(placing.warnings if placing else ())),
    )
    return unless_unmixed(finding, run)


def _with_medians_alone(values: pd.DataFrame) -> pd.DataFrame:
    return values.assign(matches=(values["theirs"] - values["ours"]).abs() <= values["tolerance"])


def _differences(values: pd.DataFrame) -> str:
    if medians := faults_in_words(_with_medians_alone(values), "SD"):
        return f"in the median of {medians}"
    return f"in the limits of {listing(values.index[~values['matches']])}"


def _cause(posterior: Fit, values: pd.DataFrame) -> str:
    medians = _with_medians_alone(values)
    found = "" if medians["matches"].all() else likely_cause(posterior, medians, typed=False)
    return found or "Check that the priors (--prior), the data and the model are the same."
