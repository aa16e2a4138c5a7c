"""Simulated categorical studies."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...designs.categorical.study import Categorical, shares_at
from ...limits import check_limit
from ...mixture.cluster_classes import shares_by_cluster_class
from ...rules.declared import TRUTH, Declared, Protocol
from ...study import MISSING, Array, Parameters
from .. import each_subject, in_proportion, probabilities, recounted
from ..mixture.refitted import draw_prevalence
from ..mixture.story import Story
from ..scenarios import Simulated

WORDS = ("negative", "inconclusive", "positive")
INCONCLUSIVE = {
    "prevalence": (0.65, 0.35),
    "categories": WORDS,
    "p_result": [
        [(0.85, 0.10, 0.05), (0.08, 0.12, 0.80)],
        [(0.92, 0.07, 0.01), (0.15, 0.15, 0.70)],
        [(0.80, 0.05, 0.15), (0.02, 0.08, 0.90)],
        [(0.75, 0.20, 0.05), (0.10, 0.05, 0.85)],
    ],
}
SCENARIOS: dict[str, dict[str, Any]] = {
    "dawid-skene": {},
    "inconclusive": {"truth": INCONCLUSIVE},
    "inconclusive-in-herds": {
        "truth": INCONCLUSIVE | {"subjects": 600, "clusters": 30, "cluster_sd": 1.0}
    },
    "classes-of-herds": {
        "truth": {
            "subjects": 800,
            "clusters": 40,
            "cluster_classes": [(0.7, 0.2, 0.1), (0.2, 0.3, 0.5)],
        }
    },
}
EXAMPLE = "dawid-skene"


def simulate(
    rng: np.random.Generator,
    *,
    subjects: int = 300,
    prevalence: Sequence[float] = (0.5, 0.3, 0.2),
    accuracy: Sequence[float] = (0.9, 0.85, 0.8, 0.75, 0.7),
    p_result: Sequence[Any] | None = None,
    categories: Sequence[str] | None = None,
    missing: float = 0.0,
    rules: Declared = (),
    clusters: int = 0,
    cluster_sd: float = 0.0,
    cluster_classes: Sequence[Sequence[float]] = (),
) -> Simulated:
    """A rater has one `accuracy` and errs evenly, or a matrix (class, category) in `p_result`.

    With fewer classes than categories, list the classes from the first category's to the last's.
    Two classes may come in `clusters` of equal size. The prevalence is then that of the middle one.
    With `cluster_classes`, each cluster is as likely to have any of those rows of class shares,
    which replace the prevalence. List them in order of their subjects' mean class.
    """
    check_limit("rows", subjects)
    by_kind = probabilities(cluster_classes or [prevalence], "prevalence")
    by_kind = by_kind / by_kind.sum(axis=1, keepdims=True)
    shares = by_kind.mean(axis=0)
    classes = len(shares)
    if p_result is None:
        right = probabilities(accuracy, "accuracy")[:, None, None]
        matrices = np.where(np.eye(classes, dtype=bool), right, (1 - right) / (classes - 1))
    else:
        matrices = probabilities(p_result, "p_result")
    if matrices.shape[1] != classes or not np.allclose(matrices.sum(axis=2), 1):
        raise ValueError("each matrix needs a row for each class, which sums to 1")
    labels = list(categories or map(str, range(1, matrices.shape[2] + 1)))
    named = len(labels) == classes
    names = [
        f"rater{n + 1}" if len(labels) == classes else f"t{n + 1}" for n in range(len(matrices))
    ]
    class_names = labels if named else list(map(str, range(classes)))
    protocol = Protocol(rules, names, labels, TRUTH)
    story = Story(subjects, rng)
    if not clusters:
        state = rng.choice(classes, subjects, p=shares)
    elif cluster_classes:
        state = _in_cluster_classes(story, clusters, by_kind, class_names)
    elif classes == 2:
        in_herd, average = story.herds(np.full(subjects, shares[1]), clusters, cluster_sd)
        state = 1 * (rng.random(subjects) < in_herd)
        shares = np.array([1 - average[0], average[0]])
    else:
        raise ValueError("clusters need two classes, or cluster_classes.")
    bounds = matrices.cumsum(axis=2)[protocol.test_of][:, state, :-1]
    drawn = (rng.random((len(bounds), subjects, 1)) > bounds).sum(axis=2).T
    drawn[rng.random(drawn.shape) < missing] = MISSING
    recorded = protocol.recorded(drawn, state, rng)
    words = np.array([*labels, np.nan], dtype=object)[recorded[:, :-1]]
    data = pd.DataFrame(words, columns=np.array(names)[protocol.test_of])
    keywords: dict[str, Any] = {"tests": names, "classes": classes}
    if protocol.repeats:
        data = data.rename_axis(index="id", columns="rater").stack(future_stack=True).dropna()
        data = data.reset_index(name="rating").set_index("id", drop=False)
        keywords = {"subject": "id", "rater": "rater", "rating": "rating", "classes": classes}
        keywords["duplicates"] = "keep"
    if protocol.verifies:
        data["state"] = np.array([*class_names, np.nan], dtype=object)[recorded[data.index, -1]]
        keywords["truth"] = "state"
    data = data.assign(**{name: values[data.index] for name, values in story.columns.items()})

    truth = {f"prevalence[{d}]": share for d, share in zip(class_names, shares, strict=True)}
    for name, matrix in zip(names, matrices, strict=True):
        truth |= {f"accuracy[{name}]": shares @ matrix.diagonal()} if named else {}
        truth |= {
            f"p_result[{name}={labels[k]}|{class_names[d]}]": p
            for (d, k), p in np.ndenumerate(matrix)
        }
    truth = {name: float(value) for name, value in (truth | story.truth).items()}
    return Simulated(data.reset_index(drop=True), keywords | story.keywords, truth)


def _in_cluster_classes(story: Story, clusters: int, shares: Array, names: list[str]) -> Array:
    """Each subject's class, given the `shares` (cluster class, class)."""
    cluster = story.units(clusters)
    kind = story.rng.integers(len(shares), size=clusters)[cluster]
    story.columns["herd"] = np.char.add("h", (cluster + 1).astype(str))
    story.keywords |= {"cluster": "herd", "cluster_classes": len(shares)}
    for (k, d), share in np.ndenumerate(shares):
        story.truth[f"cluster_share[{k + 1}]"] = 1 / len(shares)
        story.truth[f"prevalence[{names[d]};cluster_class={k + 1}]"] = share
    return np.asarray(
        (story.rng.random((len(kind), 1)) > shares.cumsum(axis=1)[kind, :-1]).sum(axis=1)
    )


def like(study: Categorical, parameters: Parameters, rng: np.random.Generator) -> Categorical:
    """Redraw each subject's class and results, with the same covariates and testing rule."""
    pattern = each_subject(study.counts)
    shares = shares_at(parameters["logit"], study.basis)[study.group]
    if study.cluster_labels:
        kind = rng.choice(study.cluster_classes, len(study.clusters), p=parameters["cluster_share"])
        shares = shares_by_cluster_class(parameters, study.basis)[study.group, kind[study.cluster]]
    elif clusters := study.structure.clusters:
        log_odds = study.basis[study.group] @ (parameters["logit"][1] - parameters["logit"][0])
        second = draw_prevalence(clusters, log_odds, parameters, rng)
        shares = np.c_[1 - second, second]
    bounds = shares.cumsum(axis=1)[pattern, :-1]
    state = (rng.random((len(pattern), 1)) > bounds).sum(axis=1)
    owner, cell, verified = study.redrawn(parameters["p_result"], state, pattern, rng)
    position = np.array(
        [study.states.index(d) if d in study.states else MISSING for d in study.class_names]
    )
    truth = np.where(verified, position[state], MISSING)
    drawn = study.with_results(pattern, np.ones(len(pattern)), owner, cell, truth=truth)[0]
    return replace(drawn, source="simulated", warnings=())


def resized(study: Categorical, subjects: int, rng: np.random.Generator) -> Categorical:
    """The same tests on another number of subjects."""
    return recounted(study, in_proportion(study.counts, subjects, rng))
