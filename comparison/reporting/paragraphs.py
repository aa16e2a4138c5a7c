"""The paragraphs of a Results section."""

import re
from collections import defaultdict

import numpy as np
import pandas as pd

from ...studies.errors import plural
from ...studies.results.fit import ODDS_RATIOS, Fit, described
from ...studies.results.numbers import number, span
from ...studies.results.ranking import DOUBTS
from ...studies.study import Study
from ..fit_words import BIASED, FALSE_ALARMS, doubts_priors, simulated_p
from ..results.fit_check import FitCheck
from ..results.headline import DIFFERENT, SAME
from ..results.prior_refits import refit_sentence
from ..results.words import CRITERIA, MOST_TOLD, few, in_words, quantity_words, term_words
from ..verdict import DISAGREE, WEAKLY_IDENTIFIED
from . import side_by_side
from .advice import apart, in_order
from .blocks import SEE, Block, Text
from .findings import DROPPED, capped, main_names, predictive_check, reference_group
from .intervals import as_in_a_journal
from .methods import by_power_scaling
from .side_by_side import LEFT_OUT, MODELS, Row
from .view import View

OF_THE_SAMPLE = ("prevalence", "prevalence_in_infected", "infected_clusters")
# A difference in ELPD shows little unless it is this many standard errors (Vehtari et al. 2017).
CLEAR_DIFFERENCE = 2


def _value(row: pd.Series) -> str:
    if np.isnan(row["estimate"]):
        bounds = f" (interval {span(row['lower'], row['upper'])})"
        return "not estimable" + bounds * bool(np.isfinite(row["lower"]))
    return as_in_a_journal(row)


def _of_a_kind(subject: str, rows: pd.DataFrame) -> str:
    """Quantities that share a noun. Each row is under the words that tell it from the others."""
    known = rows.dropna(subset="estimate").sort_values("estimate", kind="stable")
    if len(rows) <= MOST_TOLD or known.empty:
        told = [f"{_value(row)} {which}" for which, row in rows.head(MOST_TOLD).iterrows()]
        return f"{subject} was {in_words(told)}."
    least, most = (f"{_value(known.iloc[n])} {known.index[n]}" for n in (0, -1))
    return f"{subject} ranged from {least} to {most}."


def _told(fit: Fit, names: list[str]) -> list[str]:
    """A sentence for each family of quantities, such as the sensitivities."""
    study = fit.study
    families = defaultdict[str, dict[str, str]](dict)
    for name in names:
        noun = quantity_words(study._reported[name].family)
        words = quantity_words(name, study)
        link, _, rest = words.removeprefix(f"{noun} ").partition(" ")
        if words.startswith(f"{noun} ") and not study._reported[name].minus:
            families[noun][f"{'for' if link == 'of' else link} {rest}"] = name
        else:
            families[words][""] = name
    sentences = []
    for noun, members in families.items():
        if overall := members.pop("", ""):
            row = fit.estimates.loc[overall]
            sentences.append(f"The {noun} was {_value(row)}.")
            if np.isfinite(chance := row.get("p_positive", np.nan)):
                sentences.append(
                    f"Its posterior probability of being positive was {_chance(chance)}."
                )
        if members:
            rows = fit.estimates.loc[list(members.values())].set_axis(list(members))
            sentences.append(_of_a_kind("It" if overall else f"The {noun}", rows))
    return sentences


def _chance(share: float) -> str:
    """A share of some thousands of draws, which cannot show that anything is certain."""
    return "over 0.99" if share > 0.99 else "below 0.01" if share < 0.01 else f"{share:.2f}"


def _odds_ratios(fit: Fit, names: list[str]) -> list[str]:
    rows = fit.estimates.loc[names]
    rows = rows.assign(**{column: rows[ratio] for column, ratio in ODDS_RATIOS.items()})
    return [
        f"The odds ratio{quantity_words(name, fit.study).removeprefix('coefficient')} was "
        f"{_value(row)}."
        for name, row in rows.iterrows()
    ]


def _by_group(study: Study) -> list[str]:
    """The prevalence in each group, where there are two classes."""
    records = study._reported.items()
    return [n for n, q in records if q.family == "prevalence" and q.group and q.state is None]


def _estimates(view: View, table: str) -> Text:
    fit = view.quoted
    records = view.study._reported
    names = [name for name in main_names(view) if fit.estimates["se"][name] != 0]
    entries = [name for name in names if records[name].result is not None]
    slopes = [name for name, record in records.items() if record.is_log_odds_ratio]
    told = [name for name in names if name not in entries and name not in slopes]
    # A matrix is for its table, unless it is small and there is little else to tell.
    told += entries * (len(entries) <= MOST_TOLD)
    told += _by_group(view.study)
    sentences = _told(fit, sorted(told, key=lambda name: records[name].family != "prevalence"))
    # With a curve or an interaction, no odds ratio means anything on its own.
    is_plain = not any(re.search("[:(²³]", term_words(str(records[n].term))) for n in slopes)
    if 0 < len(slopes) <= MOST_TOLD and is_plain:
        sentences += [*_odds_ratios(fit, slopes), *reference_group(view.study, slopes)]
        told += slopes
    kinds = described([fit], dict.fromkeys([*names, *told]))
    opening = f"{SEE} gives the main estimates, quoted here as {kinds}."
    return Text(" ".join([opening, *sentences, *capped([fit], told)]), see=[table])


def _evidence_of_fit(check: FitCheck) -> str:
    """Each test of fit, with its p-value."""
    tests = []
    if check.p_method == "chi-squared":
        freedom = plural(check.degrees_of_freedom or 0, "degree")
        tests.append(f"G² = {check.g_squared:.1f} on {freedom} of freedom, p = {check.p_value:.2g}")
    elif np.isfinite(check.p_value):
        tests.append(f"G² = {check.g_squared:.1f}, {simulated_p(check.p_value, check.replicates)}")
    if np.isfinite(check.pair_p_value):
        pair = ""
        if check.pair_p_value <= FALSE_ALARMS:
            pair = f", that of {check.pairs['first'].iloc[0]} and {check.pairs['second'].iloc[0]}"
        p_value = simulated_p(check.pair_p_value, check.replicates)
        tests.append(f"for the largest residual correlation{pair}, {p_value}")
    if check.replicates:
        tests.append(f"{check.replicates} studies were simulated")
    return "; ".join(tests)


def _fit(check: FitCheck) -> str:
    """The check of fit, as a paper tells it. The report's finding also seeks the cause."""
    if not check._tested:
        return apart(check.explanation)[0]
    evidence = _evidence_of_fit(check)
    opening = "At the maximum of the likelihood, there was"
    if check.status == "poor":
        return f"{opening} evidence of lack of fit ({evidence}).{BIASED}"
    is_close = np.fmin(check.p_value, check.pair_p_value) <= FALSE_ALARMS
    allowing = ", once both tests were allowed for" if is_close else ""
    return f"{opening} no evidence of lack of fit{allowing} ({evidence})."


def _doubts(view: View) -> list[str]:
    """The fit, the other school, and each warning that bears on all the estimates."""
    sentences = []
    if comparison := view.comparison:
        check = comparison.fit_check
        sentences += [_fit(check), *predictive_check(view)]
        is_doubted = doubts_priors(np.fmin(check.predictive_p, check.predictive_pair_p))
        if is_doubted and view.is_bayesian and check.status == "adequate":
            sentences.append("The priors may therefore conflict with the data.")
        if comparison.verdict == DISAGREE:
            sentences.append("The two computations reached different maxima of the likelihood.")
    if comparison and len(view.fits) > 1:
        schools = comparison._schools()
        if schools.status == SAME and all(fit.converged for fit in view.main.fits):
            sentences.append("The intervals of the two methods led to the same conclusions.")
        elif schools.status == DIFFERENT:
            sentences.append(f"The intervals of the two methods differed. {schools.comparison}")
    sentences += [one.message for one in in_order(view.warnings) if one.code in DOUBTS]
    if by_power_scaling(view):
        driven = [one.message for one in in_order(view.warnings) if one.code == "prior-driven"]
        sentences += driven or ["Power-scaling showed no main estimate to be driven by the priors."]
    return sentences


def _range(view: View, rows: list[Row], kind: str) -> list[str]:
    """Which estimate moved most among some analyses, and which left the main interval."""
    fit = view.quoted
    rows = [row for row in rows[1:] if row.kind == kind and row.engine == fit.engine]
    moved = side_by_side.changes(fit, rows)
    # A prevalence must move when a group with another prevalence is left out.
    others = [view.study._reported[name].family not in OF_THE_SAMPLE for name in moved.index]
    apart_from = ""
    if kind == LEFT_OUT and any(others) and not all(others):
        moved = moved[others]
        apart_from = ", prevalence apart,"
    if moved.isna().all(axis=None):
        return []
    base = fit.estimates.loc[moved.index]
    values = pd.DataFrame({n: row.estimates["estimate"] for n, row in enumerate(rows)}, moved.index)
    # Probabilities share a scale. Other quantities can be compared only through their intervals.
    is_probability = np.array([view.study.quantities[n] == "probability" for n in moved.index])
    measure = "estimate that moved most for its interval's length"
    if moved[is_probability].notna().any(axis=None):
        moved = values.sub(base["estimate"], axis="index").abs()[is_probability]
        measure = f"{'estimate' if is_probability.all() else 'probability'} that moved most"
    name = moved.max(axis="columns").idxmax()
    if kind == MODELS:
        furthest = moved.loc[name].idxmax()
        change = (
            f"Under the other model{'s' * (len(rows) > 1)}, the {measure} was {name}, "
            f"from {number(base['estimate'][name])} to {number(values.loc[name, furthest])} with "
            f"“{rows[furthest].label}”."
        )
    else:
        ends = values.loc[name].agg(["idxmin", "idxmax"])
        least, most = (f"{number(values.loc[name, n])} (w{rows[n].label[1:]})" for n in ends)
        change = (
            f"As each group was left out in turn, the {measure}{apart_from} "
            f"was {name}, which ranged from {least} to {most}."
        )
    outside = values.lt(base["lower"], axis="index") | values.gt(base["upper"], axis="index")
    if len(beyond := outside.index[outside.any(axis="columns")]):
        return [
            change,
            f"An estimate lay outside the main analysis's interval for {few(beyond, 4)}.",
        ]
    within = f"Every estimate{apart_from} stayed within the main analysis's interval."
    return [change, *[within] * bool(base["lower"].notna().all())]


def _picks(view: View) -> list[str]:
    """The model that each criterion prefers."""
    pickers = defaultdict[str, list[str]](list)
    of_elpd, is_clear = _lead_in_elpd(view)
    for criterion, model in view.analysis.best.items():
        if criterion in (*view.compared_by, "lrt") and (is_clear or criterion != "elpd_loo"):
            pickers[model].append(CRITERIA[criterion])
    picks = [f"“{model}” by {in_words(names)}" for model, names in pickers.items()]
    sentences = [f"The preferred model was {', and '.join(picks)}."] * bool(picks)
    return sentences + of_elpd


def _lead_in_elpd(view: View) -> tuple[list[str], bool]:
    """A sentence on the two models with the highest ELPD, and whether it tells them apart."""
    criteria = view.analysis.criteria
    if "elpd_loo" not in view.compared_by or "elpd_diff_se" not in criteria:
        return [], True
    ranked = criteria.dropna(subset="elpd_diff").sort_values("elpd_diff", ascending=False)
    if len(ranked) < 2:
        return [], True
    lead, error = -ranked["elpd_diff"].iloc[1], ranked["elpd_diff_se"].iloc[1]
    amount = f"{number(lead, 1)} (standard error {number(error, 1)})"
    if lead > CLEAR_DIFFERENCE * error:
        return [f"The next best ELPD was lower by {amount}."], True
    first, second = ranked.index[:2]
    return [f"ELPD did not tell “{first}” from “{second}”: the first led by {amount}."], False


def _faults_of_models(view: View) -> list[str]:
    """Which of the other models fitted poorly, or were barely identified."""
    sentences = []
    for entry in view.models:
        if not (result := entry.comparison):
            continue
        faults = ["showed evidence of lack of fit"] * (result.fit_check.status == "poor")
        faults += ["was only weakly identified"] * (result.verdict == WEAKLY_IDENTIFIED)
        if faults:
            sentences.append(f"The model “{entry.model}” {in_words(faults)}.")
    return sentences


def _assumed(view: View) -> list[Block]:
    """How far the estimates follow something that the model takes as known."""
    variants = view.study.variants()
    if not view.comparison or view.comparison.assumption is None or variants is None:
        return []
    table = view.comparison.assumption.query("converged")
    ranges = table.groupby("name", sort=False)["estimate"].agg(["min", "max"]).dropna()
    if ranges.empty:
        return []
    name = (ranges["max"] - ranges["min"]).idxmax()
    text = (
        f"As the {variants.assumption} was varied from "
        f"{span(table['assumed'].min(), table['assumed'].max())}, the maximum likelihood estimate "
        f"that moved most was {name}, which ranged from {span(*ranges.loc[name])}."
    )
    return [Text(text)]


def _other_analyses(view: View) -> list[Block]:
    rows = side_by_side.rows_of(view)
    sentences = [*_picks(view), *_faults_of_models(view), *_range(view, rows, MODELS)]
    if view.refits is not None:
        sentences.append(refit_sentence(view.refits))
    sentences += _range(view, rows, LEFT_OUT)
    for entry in view.analysis.entries:
        if not entry.fits:
            called = side_by_side.entry_words(view, entry)
            sentences.append(f"There is no result for {called}. {apart(entry.refusal)[0]}")
    if stuck := [row.label for row in rows if "did not converge" in row.notes]:
        sentences.append(f"The table marks {plural(len(stuck), 'fit')} that did not converge.")
    if not rows or side_by_side.changes(view.quoted, rows).empty:
        return [Text(" ".join(sentences))] if sentences else []
    opening = f"{SEE} and {SEE} set all the analyses side by side."
    see = ["side_by_side_1", side_by_side.figure_name(view)]
    return [Text(" ".join([opening, *sentences]), see=see)]


def results(view: View, table: str) -> list[Block]:
    """The data, the estimates that the `table` of that name holds, the doubts and the variants."""
    study = view.study
    dropped = [notice.message for notice in study.warnings if notice.code in DROPPED]
    data = [
        f"The analysis included {study.subjects:,} subjects.",
        *dropped,
        *view.design.observed(),
    ]
    doubts = _doubts(view)
    return [
        Text(" ".join(data)),
        _estimates(view, table),
        *[Text(" ".join(doubts))] * bool(doubts),
        *_assumed(view),
        *_other_analyses(view),
    ]
