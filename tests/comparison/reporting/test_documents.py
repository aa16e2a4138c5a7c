"""What a reader gets: the manuscript, the prose of every report, and findings that agree."""

import io
import re
from dataclasses import replace
from functools import cache

import docx
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from goldless import comparison, mcem, models, studies
from goldless.cli.browser.questions import MISSING, form_of
from goldless.cli.browser.wording import notice_on_the_page
from goldless.comparison.reporting import documents
from goldless.comparison.reporting.advice import runs
from goldless.comparison.reporting.blocks import Advice, Equation, Figure, Items, Table, Text
from goldless.comparison.reporting.contents import contents, subject_of
from goldless.comparison.reporting.formats import printed
from goldless.comparison.reporting.manuscript import manuscript
from goldless.comparison.reporting.presenter import presenter
from goldless.comparison.reporting.word import LANDSCAPE_WIDTH
from goldless.comparison.results.analysis import AnalysisData, Entry, as_analysis, entry_of
from goldless.comparison.results.headline import schools
from goldless.comparison.results.prior_refits import AS_GIVEN, DROPPED, refit_rows
from goldless.studies.errors import Command, Notice, Option, in_terminal
from goldless.studies.interval_rules import CROWD_PRIORS
from goldless.studies.quantities import Quantity
from goldless.studies.results.numbers import number, with_interval
from support import FIRST_DESIGNS, ROOT, codes, expected_rows, simulated, simulated_study

SAVED = (*FIRST_DESIGNS, "continuous", "central-priors")
TYPED_OR_INTERNAL = (
    r".{0,30}(?:(?<![\w-])--[a-z]|`|[a-z]_[a-z]|[a-z]\[|\b(?:mcem|pymc|nan)\b).{0,20}"
)


@cache
def saved(name):
    return comparison.load(ROOT / "tests" / "fixtures" / f"format-1-{name}.goldless")


@cache
def crowd():
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"item": np.arange(60).repeat(3), "rater": np.arange(180) % 20})
    data["rating"] = np.where((rng.random(180) < 0.85) == (data["item"] % 2 == 0), "a", "b")
    study = studies.categorical(data, subject="item", rater="rater", rating="rating")
    return mcem.fit(study, seed=1, interval="pooled")


def prose_of(document):
    """Each section's words, without commands, advice, references and the versions."""
    found = {}
    for title, blocks in document.sections:
        texts = []
        for block in blocks:
            if isinstance(block, Text) and block.style != "code" and block.lead != "Versions.":
                texts += [block.lead, block.text]
            elif isinstance(block, Items) and not block.numbered:
                texts += [block.fold, *block.items]
            elif isinstance(block, Equation):
                texts += [block.lead, *block.symbols.values()]
            elif isinstance(block, Figure):
                texts.append(block.caption)
            elif isinstance(block, Table) and not block.hidden:
                cells = printed(block)
                texts += [cells.caption, *cells.headers, *map(" ".join, cells.rows)]
        found[title] = " ".join(texts)
    return found


def advice_of(document):
    boxes = [b for _, blocks in document.sections for b in blocks if isinstance(b, Advice)]
    return " ".join("".join(words for words, _ in runs(step)) for b in boxes for step in b.steps)


def changed(fit, **rows):
    """A fit with other (estimate, lower, upper) for some quantities."""
    estimates = fit.estimates.copy()
    for name, values in rows.items():
        estimates.loc[name, ["estimate", "lower", "upper"]] = values
    return replace(fit, estimates=estimates)


@pytest.mark.parametrize("name", [*SAVED, "crowd"])
def test_no_prose_has_a_flag_or_an_internal_name(name):
    analysis = as_analysis(crowd() if name == "crowd" else saved(name))
    paper = manuscript(analysis)
    for document in (contents(analysis), paper):
        words = prose_of(document)
        assert not re.findall(TYPED_OR_INTERNAL, " ".join(words.values()))
        assert not re.findall(r"interpreter|\btape\b|PyTensor", words["Methods"])
    (references,) = dict(paper.sections)["References"]
    cited = re.findall(r"\b([A-Z][\w-]+)(?: et al\.| and [A-Z]\w+)? (\d{4})\b", words["Methods"])
    assert {(r.split()[0], re.search(r"\((\d{4})\)", r)[1]) for r in references.items} == set(cited)


def test_what_an_earlier_release_advised_moves_to_the_box():
    result = saved("latent-class")
    assert any("--draws" in notice.message for notice in result.warnings)
    assert "Try more --draws" in advice_of(contents(result))


def test_each_interface_spells_a_remedy_in_its_own_way(tmp_path):
    remedy = ("Give ", Option("missing", "age=9 9"), ", or see ", Command("choose"), ".")
    notice = Notice("missing-code", "A code was seen.", remedy)
    assert notice._worded(in_terminal).endswith("--missing 'age=9 9', or see goldless choose.")
    assert str(notice) == "A code was seen. Give missing='age=9 9', or see comparison.choose()."
    in_app = notice_on_the_page(notice, form_of({}), None)
    assert f"age=9 9 under “{MISSING.label}”, or see runs of other models" in in_app
    replace(saved("resolver").mcem, warnings=(notice,)).save(tmp_path / "saved")
    assert comparison.load(tmp_path / "saved").warnings == (notice,)


def test_missing_results_are_spoken_of_only_if_there_are_any():
    data, keywords = simulated("latent-class", subjects=100)
    gaps = data.assign(t1=data["t1"].mask(data.index < 5))
    whole, partial = (presenter(studies.latent_class(each, **keywords)) for each in (data, gaps))
    for design, has_gaps in ((whole, False), (partial, True)):
        assert ("is missing" in " ".join(design.assumptions())) == has_gaps
        assert ("no result" in design.cross_tabulation().caption) == has_gaps


@pytest.mark.parametrize(
    ("lead", "engine", "absent"),
    [("bayesian", "pymc", "Monte Carlo EM"), ("likelihood", "mcem", "No-U-Turn")],
)
def test_a_report_leads_with_the_chosen_school(lead, engine, absent):
    result = saved("latent-class")
    row = getattr(result, engine).estimates.loc["prevalence", ["estimate", "lower", "upper"]]
    analysis = subject_of(result, lead=lead)
    for document in (contents(analysis), manuscript(analysis)):
        words = prose_of(document)
        assert f"The prevalence was {with_interval(*row)}" in words["Results"]
        assert absent not in words["Methods"]
        assert ("posterior predictive p-value" in words["Results"]) == (engine == "pymc")
    tables = [
        b for _, blocks in manuscript(analysis).sections for b in blocks if isinstance(b, Table)
    ]
    assert {column.partition("_")[0] for column in tables[0].frame} == {engine}


def test_an_analysis_with_priors_is_summed_up_by_its_posterior():
    result = saved("latent-class")
    result = replace(result, pymc=replace(result.pymc, converged=True))
    assert "quoted here as posterior medians" in prose_of(contents(result))["Results"]
    assert "quoted here as maximum likelihood" in prose_of(contents(saved("resolver")))["Results"]


def test_pooled_raters_are_never_called_maximum_likelihood():
    fit = crowd()
    words = prose_of(manuscript(as_analysis(fit)))
    assert "posterior means with 95% credible intervals" in words["Results"]
    assert not re.findall("(?i)confidence|maximum likelihood", words["Results"])
    assert "confidence" not in words["Methods"]
    assert all(prior in words["Methods"] for prior in CROWD_PRIORS.values())
    assert "credible intervals" in str(fit)


def test_the_methods_give_a_profiles_degrees_of_freedom():
    fit = saved("latent-class").mcem
    for degrees, is_told in ((21.44, True), (5000, False), (None, False)):
        told = replace(fit, settings=fit.settings | {"profile_degrees": degrees})
        methods = prose_of(manuscript(as_analysis(told)))["Methods"]
        assert ("Student's t on 21.4 degrees" in methods) == ("Student" in methods) == is_told
        assert ("t on 21 degrees" in str(told)) == is_told


def test_a_command_that_fell_back_on_other_intervals_says_so():
    fit = saved("13-populations")
    profiled = (fit.estimates["interval"] == "profile").sum()
    words = prose_of(contents(fit))["Reproducing this report"]
    assert "asks for Wald-type intervals" in words
    assert f"profile-likelihood for {profiled} of" in words


def several():
    """The saved comparison, beside copies of its posterior with chosen values."""
    result = saved("latent-class")
    posterior = result.pymc
    name = "sensitivity[t2]"
    low, high = (changed(posterior, **{name: (v, v - 0.05, v + 0.05)}) for v in (0.23, 0.84))
    low = changed(low, prevalence=(0.99, 0.98, 1))  # This moves most, and is no finding.
    entries = (
        entry_of(result, "plain"),
        Entry(model="hard", refusal="It is not identified. Give --prior."),
        Entry(model="plain", prior_set="vague", fits=(posterior,)),
        Entry(model="plain", left_out="A", fits=(low,)),
        Entry(model="plain", left_out="B", fits=(replace(high, converged=False),)),
    )
    return AnalysisData(entries=entries, report="bayesian", leave_out="farm")


def test_the_manuscript_sets_every_analysis_side_by_side():
    files = documents(several())
    assert {"report.html", "supplement/diagnostics.docx", "supplement/stard-blcm.docx"} < set(files)
    paper = docx.Document(io.BytesIO(files["manuscript.docx"]))
    text = " ".join(p.text for p in paper.paragraphs if p.style.name != "Advice")
    ranged = "which ranged from 0.230 (without farm A) to 0.840 (without farm B)"
    assert f"sensitivity of t2, {ranged}" in text
    assert "no result for the model “hard”. It is not identified." in text
    assert "Table 2 and Figure 1 set" in text
    assert "--" not in text
    assert (len(paper.tables), len(paper.inline_shapes)) == (2, 1)
    rows = {row.cells[0].text: [cell.text for cell in row.cells] for row in paper.tables[1].rows}
    column = rows["Analysis"].index("Sensitivity of t2")
    assert rows["Without farm B\ndid not converge"][column] == "0.840\n(0.790, 0.890)"
    assert sum(c.width.inches for c in paper.tables[1].columns) < 1.005 * LANDSCAPE_WIDTH
    numbers = re.findall(r"<b>Table (\d+)\.</b>", files["report.html"].decode())
    assert numbers == [str(n + 1) for n in range(files["report.html"].count(b"<table>"))]


def test_many_quantities_of_few_analyses_stay_in_one_table():
    fit = saved("41-tests")
    blocks = dict(manuscript(as_analysis({"one": fit, "two": fit})).sections)["Results"]
    _, compared = (printed(block) for block in blocks if isinstance(block, Table))
    assert compared.headers == ["Quantity", "one (main)", "two"]
    assert f"the {len(compared.rows)} of 83 that moved most" in compared.caption


def test_the_results_say_how_far_an_assumed_value_matters():
    result = saved("expert-panel")
    told = re.search(
        r"moved most was (\w+), which ranged from ([\d.]+) to ([\d.]+)\.",
        prose_of(manuscript(as_analysis(result)))["Results"],
    )
    ranges = result.assumption.groupby("name")["estimate"].agg(np.ptp)
    assert float(told[3]) - float(told[2]) == pytest.approx(ranges.max(), abs=1e-3)
    assert told[1] == ranges.idxmax()


def test_the_cross_tabulation_counts_each_group_and_pattern():
    data, keywords = simulated("latent-class", prevalence=(0.2, 0.5), subjects=200)
    table = presenter(studies.latent_class(data, **keywords)).cross_tabulation().frame
    found = {
        (group.removeprefix("population="), *(int(sign == "+") for sign in signs)): count
        for group, *signs, count in table.itertuples(index=False)
    }
    assert found == data.groupby(["population", "t1", "t2", "t3"]).size().to_dict()


def with_refit(result, **rows):
    """The comparison, with a warning by power-scaling and one refit that gave these rows."""
    base = result.pymc
    refit = changed(base, **rows).estimates
    table = pd.concat(
        refit_rows(
            estimates, base, varied="sensitivity[t1]", change=change, prior="", converged=True
        )
        for change, estimates in ((AS_GIVEN, base.estimates), (DROPPED, refit))
    )
    remedy = ("Try ", Option("vary_priors", True), ".")
    predicted = Notice("prior-driven", "The prior drives specificity[t1].", remedy)
    return replace(result, prior_refits=table.reset_index(drop=True), warnings=(predicted,))


def test_refits_decide_what_the_priors_drive():
    result = saved("latent-class")
    row = result.pymc.estimates.loc["prevalence", ["estimate", "lower", "upper"]].to_numpy(float)
    still = with_refit(result, prevalence=row + 0.001)
    assert "prior-driven" not in codes(still)
    doubled = with_refit(result, prevalence=row + row[0])
    (notice,) = doubled.warnings
    assert "influence prevalence:" in notice.message
    for refitted, finding in ((still, "changed little"), (doubled, "depend on the priors")):
        document = contents(refitted)
        assert finding in prose_of(document)["Results"]
        assert "vary-priors" not in advice_of(document)
    table = next(
        b
        for b in dict(document.sections)["Priors"]
        if getattr(b, "name", "") == "prior_sensitivity"
    )
    assert table.frame.query("prior_driven").index.tolist() == ["prevalence"]
    assert "vary-priors" in advice_of(contents(result))


def test_intervals_that_disagree_about_zero_do_not_tell_the_same_story():
    study = simulated_study("latent-class", model={"differences": "t1,t2"})
    name = Quantity("sensitivity", tests=("t1",), minus="t2").name
    mle = changed(mcem.fit(study, seed=1, interval="louis"), **{name: (0.1, 0.01, 0.19)})
    check = saved("latent-class").fit_check
    for lower, status in ((0.005, "same"), (-0.005, "different")):
        posterior = replace(changed(mle, **{name: (0.1, lower, 0.19)}), engine="pymc", settings={})
        found = schools(mle, posterior, False, check)
        assert found.status == status
        assert ("either" in found.advice) == (status == "same")


def test_a_logistic_coefficient_has_its_odds_ratio():
    table = pd.DataFrame({"farm": ["a", "b"], "x": [10, 20], "n": 40})
    perfect = "sensitivity[test]=1,specificity[test]=1"
    study = studies.latent_class(table, positives="x", count="n", prevalence="farm", fixed=perfect)
    fit = mcem.fit(study, seed=1, interval="louis")
    row = fit.estimates.loc["coefficient[farm[T.b]]"]
    woolf = 3 * np.exp(1.96 * np.sqrt(1 / 10 + 1 / 30 + 2 / 20) * np.array([0, -1, 1]))
    assert row.filter(like="odds_ratio").tolist() == pytest.approx(woolf, rel=0.01)
    assert fit.estimates["odds_ratio"].count() == 1
    assert f"was {number(row['odds_ratio'])} (" in prose_of(contents(fit))["Results"]


@pytest.mark.parametrize("kind", [bool, float])
def test_a_yes_or_no_function_gives_its_probability(kind):
    result = saved("resolver")
    draws = result.study.estimands(result.pymc.parameters)[:, 0]
    cut = np.quantile(draws, 0.3)
    found = comparison.derive(result, lambda q: kind(q["prevalence"] > cut))
    assert found.index.tolist() == ["pymc"]
    assert found["estimate"]["pymc"] == pytest.approx((draws > cut).sum() / len(draws))
    assert found[["lower", "upper"]].isna().all(axis=None)


def test_maximum_likelihood_gives_no_probability():
    with pytest.raises(studies.InputError, match="only a posterior"):
        comparison.derive(saved("resolver").mcem, lambda q: q["prevalence"] > 0.5)


def test_a_posterior_has_its_means_and_a_difference_its_chance_of_being_positive():
    # With every state known, each sensitivity has its own beta posterior.
    data = pd.DataFrame({"a": [1, 1, 0, 0, 0], "b": [1, 0, 1, 0, 0], "state": [1, 1, 1, 1, 0]})
    options = {"tests": "a,b", "truth": "state", "count": "n", "differences": "a,b"}
    study = studies.latent_class(data.assign(n=[10, 7, 3, 0, 20]), **options)
    fit = models.fit(study, seed=1, draws=500, tune=300, chains=2)
    first, second = stats.beta(18, 4), stats.beta(14, 8)
    row = fit.estimates.loc["sensitivity[a]-sensitivity[b]"]
    errors = 4 / np.sqrt(min(row["ess_bulk"], row["ess_tail"], 1000))
    assert row["mean"] == pytest.approx(first.mean() - second.mean(), abs=errors * row["se"])
    chance = second.expect(first.sf)
    assert row["p_positive"] == pytest.approx(chance, abs=errors * np.sqrt(chance * (1 - chance)))
    words = prose_of(contents(fit))
    assert f"probability of being positive was {row['p_positive']:.2f}" in words["Results"]
    assert all(heading in words["Estimates"] for heading in ("Mean", "P(positive)"))


def results_of(analysis):
    return prose_of(manuscript(analysis))["Results"]


def test_the_estimate_that_moved_most_is_the_one_that_a_reader_sees_move_most():
    """A narrow interval once made a change of 0.03 beat one of 0.2."""
    narrow, wide = "specificity[t1]", "sensitivity[t2]"
    posterior = saved("latent-class").pymc
    main = changed(posterior, **{narrow: (0.99, 0.985, 0.995), wide: (0.5, 0.2, 0.8)})
    other = changed(posterior, **{narrow: (0.96, 0.95, 0.97), wide: (0.7, 0.4, 0.9)})
    told = results_of(as_analysis({"one": main, "two": other}))
    assert "moved most was the sensitivity of t2, from 0.500 to 0.700" in told
    assert "outside the main analysis's interval for the specificity of t1" in told


@pytest.mark.parametrize(("lead", "is_clear"), [(0.2, False), (4.0, True)])
def test_a_lead_in_elpd_picks_a_model_only_if_it_is_beyond_its_error(lead, is_clear):
    posterior = saved("latent-class").pymc
    columns = {"elpd_loo": [-9 - lead, -9], "elpd_diff": [-lead, 0], "elpd_diff_se": [0.7, 0]}
    analysis = replace(
        as_analysis({"one": posterior, "two": posterior}),
        criteria=pd.DataFrame(columns, ["one", "two"]),
        best={"elpd_loo": "two"},
    )
    told = results_of(analysis)
    assert ("The preferred model was “two”" in told) == is_clear
    assert ("ELPD did not tell “two” from “one”" in told) != is_clear


def test_a_bayesian_report_says_which_faults_are_the_likelihoods():
    result = saved("latent-class")
    notice = Notice("weak-identification", "The data say little.")
    mle = replace(result.mcem, warnings=(notice,))
    weak = replace(result, mcem=mle, warnings=(notice,), verdict="weakly-identified")
    analysis = as_analysis({"one": result, "two": weak}, "bayesian")
    others = prose_of(contents(analysis))["Other analyses"]
    assert "In the maximum likelihood fit of the model “two”: The data say little." in others
    assert "two: By maximum likelihood: The data say little." in str(analysis._summary())
    assert "The model “two” was only weakly identified." in results_of(analysis)
    assert "two methods" not in results_of(analysis)


def test_an_odds_ratio_names_the_group_that_it_is_set_against():
    data = expected_rows(600, (0.1, 0.3, 0.6))
    data["farm"] = data.pop("group").map(dict(enumerate("ABC")))
    for formula, reference in (("farm", "A"), ("C(farm, contr.treatment('B'))", "B")):
        study = studies.latent_class(data, tests="t1,t2,t3", prevalence=formula)
        assert study.covariates.reference == f"farm={reference}"
    study = studies.latent_class(data, tests="t1,t2,t3", prevalence="farm")
    fit = mcem.fit(study, seed=1, interval="louis", starts=3)
    assert "The reference group was farm = A." in results_of(as_analysis(fit))


def test_pooled_raters_have_one_entropy():
    fit = crowd()
    assert fit.criteria["entropy"] == pytest.approx(fit.tables["classification"]["entropy"].iloc[0])
