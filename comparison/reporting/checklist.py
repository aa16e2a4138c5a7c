"""The STARD-BLCM checklist (Kostoulas et al. 2017), in our own words, as one run answers it."""

from typing import NamedTuple

import pandas as pd

from ...studies.errors import plural
from ...studies.results.fit import is_pooled
from .blocks import Block, Table, Text
from .view import View

RUN, BOTH, AUTHOR, NEITHER = "This run", "Both", "The author", "Does not apply"
SOURCE = (
    "Kostoulas P et al. (2017). STARD-BLCM: Standards for the Reporting of Diagnostic accuracy "
    "studies that use Bayesian Latent Class Models. Prev Vet Med 138:37–47."
)
TOPICS = {
    "1": "The title or abstract names an accuracy measure and the latent class method",
    "2": "A structured abstract",
    "3": "Background, and what the tests are meant for",
    "4": "Aims and hypotheses",
    "5": "Whether the study was planned before the testing or after",
    "6": "Who was eligible, and from what population",
    "7": "How possible subjects were found",
    "8": "Where and when",
    "9": "Whether sampling was consecutive, random or by convenience",
    "10": "Each test, well enough to repeat it",
    "11": "Why these tests suit the purpose",
    "12": "Each cut-off or category, and whether it was set in advance",
    "13": "What the people who ran or read the tests knew",
    "14a": "The latent class model",
    "14b": "The priors, their grounds, and what other priors give",
    "15": "What was done with indeterminate results",
    "16": "What was done with missing results",
    "17": "Any analysis of how accuracy varies, and whether it was planned",
    "18": "The intended sample size, and how it was reached",
    "19": "The flow of subjects",
    "20": "The subjects' characteristics",
    "21": "The spread of the target condition",
    "22": "The time, and any treatment, between tests",
    "23": "The results, cross-tabulated",
    "24": "Accuracy and its precision, also under other priors",
    "25": "Any harm from testing",
    "26": "Limitations",
    "27": "What follows for practice",
    "28": "Registration",
    "29": "Where the protocol is",
    "30": "Funding, and the funders' part",
}


class Answer(NamedTuple):
    """Who answers an item, and where or with what."""

    who: str
    how: str = ""


def _on_priors(view: View) -> dict[str, Answer]:
    if view.posterior is None and is_pooled(view.quoted):
        return {
            "14b": Answer(BOTH, "Methods lists the fixed priors of the pooled raters."),
            "24": Answer(BOTH, "Estimates has these priors only."),
        }
    if view.posterior is None:
        return {
            "14b": Answer(NEITHER, "Maximum likelihood uses no priors."),
            "24": Answer(RUN, "Finding and Estimates."),
        }
    if view.refits is None:
        return {
            "14b": Answer(BOTH, "Priors lists them. Give their grounds, and try others."),
            "24": Answer(BOTH, "Estimates has these priors only. Add those under others."),
        }
    return {
        "14b": Answer(
            BOTH, "Priors lists them, and Other analyses has the refits. Give their grounds."
        ),
        "24": Answer(RUN, "Finding, Estimates and Other analyses."),
    }


def _answers(view: View) -> dict[str, Answer]:
    study = view.study
    quantities = study._reported.values()
    answers = _on_priors(view) | {
        "14a": Answer(BOTH, "Model and Methods. Say what condition the latent class stands for."),
        "15": Answer(BOTH, "Data gives the coding. Say how any such result was recorded."),
        "16": Answer(RUN, "Data and Model."),
        "19": Answer(BOTH, "Data counts from the file onwards. Add those before it, in a diagram."),
        "21": Answer(NEITHER, "It is unknown, which is why there is a latent class."),
        "23": Answer(RUN, "Data."),
        "26": Answer(BOTH, "Model lists the assumptions, and Finding any warnings."),
    }
    if any(quantity.acts_on or quantity.family == "tau" for quantity in quantities):
        answers["17"] = Answer(BOTH, "Estimates. Say whether it was planned.")
    if any(quantity.family == "cutoff" for quantity in quantities):
        answers["12"] = Answer(BOTH, "The best cut-off in Estimates came from these data.")
    return answers


def checklist(view: View) -> list[Block]:
    """Each item, and whether this run answers it or the author must."""
    answers = _answers(view)
    rows = [(item, topic, *answers.get(item, Answer(AUTHOR))) for item, topic in TOPICS.items()]
    table = pd.DataFrame(rows, columns=["item", "topic", "supplied by", "where"])
    whose = table["supplied by"].value_counts()
    text = (
        f"This run answers {plural(whose[RUN], 'item')} of STARD-BLCM (Kostoulas et al. 2017), and "
        f"part of {whose[BOTH]}. The author must write the other {whose[AUTHOR]}."
    )
    caption = (
        "STARD-BLCM items, in our own words, with the sections of the full report that answer "
        "them. Check them against the published list."
    )
    return [Text(text), Table("stard_blcm", caption, table), Text(SOURCE, "Source.", "verbatim")]
