"""Whether the study as it stands can be run, and what to know before it is."""

from typing import NamedTuple

from ...comparison.results.words import few, quantity_words
from ...models.priors.reading import named_targets
from ...studies.errors import plural
from ...studies.study import Refusal, Study
from .beliefs import shortfall
from .review import Review
from .wording import notice_on_the_page, on_the_page

SKEWED = "skewed-values"
GOOD, DOUBTFUL, BAD = "good", "doubtful", "bad"


class Standing(NamedTuple):
    """A verdict in a few words, its explanation, and whether a run may start."""

    tone: str
    lead: str
    text: str
    can_run: bool = False


def _unidentified(review: Review, study: Study, refusal: Refusal) -> Standing:
    priors = review.priors()
    believed = [one.name for name in priors for one in named_targets(name, review.targets)[1]]
    lacking, about = shortfall(refusal, review.targets, believed)
    if priors and not lacking:
        text = "The data alone do not identify it, so the results will rest on your beliefs."
        return Standing(DOUBTFUL, "Your beliefs complete the study.", text, can_run=True)
    if not lacking:
        text = on_the_page(f"{refusal.cause} {refusal.remedy}", review.form, study)
        return Standing(BAD, "The study is not identified.", text)

    needs = f"It needs {plural(lacking, 'more belief' if priors else 'belief')}"
    if about:
        words = [f"the {quantity_words(name, study)}" for name in about]
        needs += f". {'It' if lacking == 1 else 'Each'} can be about any one of {few(words, 8)}"
    if "belief" not in review.form.fields:
        needs += ". Beliefs need a Bayesian method"
    others = on_the_page(refusal.remedy, review.form, study)
    if review.form.making("fixed"):
        others = "A known accuracy counts as one. Another test, or more groups, may do instead."
    if priors:
        text = f"{needs}. If you run it as it is, some results will rest on the default priors."
        return Standing(DOUBTFUL, "The study is not yet identified.", text, can_run=True)
    text = f"The model has more unknowns than the data can determine. {needs}. {others}"
    return Standing(BAD, "The study is not identified.", text)


def standing(review: Review) -> Standing:
    """The verdict. It is never plain good news beside a warning, or an answer set aside."""
    study = review.study
    if review.faults or study is None:
        count = len(review.faults)
        text = f"{plural(count, 'answer')} {'is' if count == 1 else 'are'} missing or at fault."
        return Standing(DOUBTFUL, "Not ready.", text)
    if refusal := study._unidentified():
        return _unidentified(review, study, refusal)
    if count := len(review.asides):
        text = f"It will run without the {plural(count, 'answer')} set aside."
        return Standing(DOUBTFUL, "The study is identified.", text, can_run=True)
    if cautions(review):
        text = "Read the warnings below before you run it."
        return Standing(DOUBTFUL, "The study is identified.", text, can_run=True)
    return Standing(GOOD, "The study is identified.", "Its data can determine the model.", True)


def cautions(review: Review) -> list[str]:
    """The reader's warnings, and those that the page's own questions call for."""
    if (study := review.study) is None:
        return []
    found = [notice_on_the_page(n, review.form, study) for n in study.warnings if n.code != SKEWED]
    found += [f"{text} Choose a logarithm under “Scale”." for text in skewed(review)]
    for model, refusal in review.refused.items():
        found.append(f"The model {model} is refused. {on_the_page(refusal, review.form, study)}")
    answers = review.in_force
    site = answers.get(("site",))
    if site and site not in (*answers.get(("groups",), ()), answers.get(("cluster",))):
        found.append(
            f"Accuracy varies by {site}, but prevalence does not. If the sites differ in "
            f"prevalence, that biases the estimates. Tick {site} under “Groups”."
        )
    return found


def skewed(review: Review) -> list[str]:
    """A sentence on each column that is left as it is, though its logarithm is far more normal."""
    warnings = review.study.warnings if review.study else ()
    return [notice.message for notice in warnings if notice.code == SKEWED]
