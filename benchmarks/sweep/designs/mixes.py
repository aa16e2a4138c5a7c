"""A random study that has exactly the parts that are asked for."""

from collections.abc import Collection
from itertools import product

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtr, ndtri

from goldless.studies.study import Array

from ..case import Case, labels, lengthen, pick, spell, tally
from . import categorical, continuous, population
from .parts import PARTS, completed
from .population import Population

ACCURACY = ("specificity", "sensitivity")
# The share of subjects in whom two covarying tests have the same luck.
SHARING = 0.3
# The share of the diseased who are in the third class, where there is one.
SEVERE = 0.4
CROWD = 20


def draw(design: str, parts: Collection[str], rng: np.random.Generator) -> Case:
    """The study has enough tests to identify its model, and few more."""
    parts = completed(parts)
    case = Case(design, kinds=[PARTS[part].kind for part in sorted(parts)])
    subjects = population.draw(case, parts, rng)
    if design == "categorical":
        _add_ratings(case, parts, subjects, rng)
        return case
    if design == "continuous":
        case.keywords |= {"values": ["v1"], "transform": pick(continuous.TRANSFORMS, rng)}
        continuous.add_values(case, 1 * subjects.diseased, rng)
    _add_tests(case, parts, subjects, rng)
    return case


def _add_tests(
    case: Case, parts: Collection[str], subjects: Population, rng: np.random.Generator
) -> None:
    """The dependent tests come first, and the varying ones next, so no test is of both kinds."""
    dependent = 2 * ("covariance" in parts) + 3 * ("random-effect" in parts)
    varying = ("sites" in parts) + ("two-varying" in parts)
    # Three independent views identify two classes (Kruskal 1977), and a normal value does alone.
    others = max(varying, 3 - bool(dependent) if case.design == "latent-class" else 1)
    count = max(dependent + others, 2) + 1 if "rule" in parts else dependent + others
    tests = labels("t", count)
    accuracy = rng.uniform((0.85, 0.7), (0.98, 0.95), (count, 2)).T.round(2)
    logits = np.tile(logit(accuracy), (len(case.data), 1, 1))
    for (state, k), value in np.ndenumerate(accuracy):
        case.truth[f"{ACCURACY[state]}[{tests[k]}]"] = float(value)
    if "fixed" in parts:
        name = f"specificity[{rng.choice(tests)}]"
        case.keywords["fixed"] = case.keywords.get("fixed", {}) | {name: case.truth[name]}

    # A test in a covarying pair can neither have covariates nor be repeated.
    unpaired = np.arange(2 * ("covariance" in parts), count)
    _regress(case, parts, tests, logits, int(rng.choice(unpaired)), subjects.risk, rng)
    if varying:
        places = range(dependent, dependent + varying)
        _vary_by_site(case, {tests[k]: logits[..., k] for k in places}, subjects.site, rng)
    test_of = np.r_[np.arange(count), [rng.choice(unpaired)] * 2 * ("repeats" in parts)].astype(int)
    right = expit(logits[np.arange(len(logits)), 1 * subjects.diseased])[:, test_of]
    luck = rng.random(right.shape)
    if "covariance" in parts:
        _covary(case, parts, luck, right, subjects.diseased, rng)
    if "random-effect" in parts:
        luck = _share_effect(case, luck, test_of, subjects.diseased, rng)
    results = 1.0 * ((luck < right) == subjects.diseased[:, None])

    if "missing" in parts:
        results[rng.random(results.shape) < 0.1] = np.nan
    if "rule" in parts:
        results[np.ix_(~(results[:, :2] == 1).any(axis=1), test_of == count - 1)] = np.nan
    columns = _columns(tests, test_of)
    case.data[columns] = results
    case.keywords["tests"] = tests
    case.thin |= bool((case.data[tests].nunique() < 2).any())
    _verify(case, parts, 1.0 * subjects.diseased, rng)
    spell(case, [*columns, *["state"] * ("truth" in case.keywords)], rng)
    _lay_out(case, parts, columns, ("test", "result"), rng)


def _regress(
    case: Case,
    parts: Collection[str],
    tests: list[str],
    logits: Array,
    k: int,
    risk: Array,
    rng: np.random.Generator,
) -> None:
    """Add any covariates to the `logits` (row, class, test) of test k's sensitivity."""
    name, terms = f"sensitivity[{tests[k]}]", []
    if "accuracy-covariate" in parts:
        case.data["hours"] = hours = rng.choice([0, 12, 24], len(logits))
        case.truth[f"coefficient[hours|{name}]"] = slope = -0.06
        logits[:, 1, k] += slope * (hours - 12)
        terms.append("hours")
    if "accuracy-groups" in parts:
        breeds = labels("b", pick({2: 1, 4: 1}, rng))
        breed = rng.integers(len(breeds), size=len(logits))
        shift = rng.normal(0, 0.6, len(breeds))
        for other, contrast in zip(breeds[1:], shift[1:] - shift[0], strict=True):
            case.truth[f"coefficient[breed[T.{other}]|{name}]"] = float(contrast)
        case.data["breed"] = np.array(breeds)[breed]
        logits[:, 1, k] += shift[breed]
        terms.append("breed")
    if terms:
        case.keywords["accuracy"] = f"{name} ~ {' + '.join(terms)}"
        case.truth[name] = float(np.average(expit(logits[: len(risk), 1, k]), weights=risk))


def _vary_by_site(
    case: Case, varying: dict[str, Array], site: Array, rng: np.random.Generator
) -> None:
    """Add each site's effects to each varying test's logits (row, class)."""
    case.data["site"] = np.array(labels("s", site.max() + 1))[site]
    case.keywords |= {"site": "site", "varying": list(varying)}
    correlation = pick({-0.9: 1, -0.4: 2, 0.0: 2}, rng)
    if rng.random() < 0.25:
        case.keywords["site_correlation"] = correlation
    for test, logits in varying.items():
        first, second = rng.normal(size=(2, site.max() + 1))
        effects = first, correlation * first + np.sqrt(1 - correlation**2) * second
        for state, effect in enumerate(effects):
            name = f"{ACCURACY[state]}[{test}]"
            case.truth[f"site_sd[{name}]"] = sd = pick({0.0: 1, 0.5: 2, 1.0: 1}, rng)
            case.new_site[name] = float(logits[:, state].mean()), sd
            logits[:, state] += sd * effect[site]
            case.note_sites(name, case.data["site"], logits[:, state])


def _covary(
    case: Case,
    parts: Collection[str],
    luck: Array,
    right: Array,
    diseased: Array,
    rng: np.random.Generator,
) -> None:
    """Change the `luck` (row, column), to give t1 and t2 a share of the greatest covariance."""
    where = pick({"both": 2, "diseased": 2, "healthy": 1}, rng)
    if "additive" in parts:  # In one population, only the sum of the two classes' terms shows.
        where = "diseased"
    case.keywords |= {"dependence": "covariance", "dependent": "t1:t2", "dependent_in": where}
    groups = {"": (np.ones(len(luck), dtype=bool), SHARING)}
    if "covariance-groups" in parts:
        case.data["week"] = week = rng.choice(["w1", "w2"], len(luck))
        case.keywords["covariance_by"] = "week"
        groups = {";week=w1": (week == "w1", SHARING / 3), ";week=w2": (week == "w2", 2 * SHARING)}
    states = {"both": (0, 1), "diseased": (1,), "healthy": (0,)}[where]
    for state, (label, (in_group, share)) in product(states, groups.items()):
        rows = (diseased == state) & in_group
        accuracy = [case.truth[f"{ACCURACY[state]}[{test}]"] for test in ("t1", "t2")]
        if "additive" in parts:
            case.keywords["covariance_form"] = "additive"
            typical = right[diseased == state].mean(axis=0)
            luck[rows], covariance = _additive(typical, share, rows.sum(), rng)
        else:  # Sharing one's luck some of the time gives that share.
            sharing = rows & (rng.random(len(luck)) < share)
            luck[sharing, 1] = luck[sharing, 0]
            covariance = share * (min(accuracy) - accuracy[0] * accuracy[1])
        case.truth[f"covariance[t1:t2|{state}{label}]"] = covariance


def _additive(
    accuracy: Array, share: float, subjects: int, rng: np.random.Generator
) -> tuple[Array, float]:
    """Luck that is 0 for a right result and 1 for a wrong one, and the covariance that it has."""
    wrong = np.array(list(product((0, 1), repeat=len(accuracy))))
    chance = np.where(wrong, 1 - accuracy, accuracy).prod(axis=1)
    agree = wrong[:, 0] == wrong[:, 1]
    term = share * chance[~agree].min()
    cell = rng.choice(len(wrong), subjects, p=chance + np.where(agree, term, -term))
    return wrong[cell], float(term * len(wrong) / 4)


def _share_effect(
    case: Case, luck: Array, test_of: Array, diseased: Array, rng: np.random.Generator
) -> Array:
    """The `luck` (row, column) once the first three tests, and their repeats, share an effect."""
    loadings = pick({"class": 2, "common": 2, "test": 1}, rng)
    case.keywords |= {"dependence": "random-effect", "dependent": "t1:t2:t3", "loadings": loadings}
    sigma = np.full(luck.shape, 0.7)
    if loadings == "class":
        sigma[diseased] = 1.0
    if loadings == "test":
        sigma[:] = rng.uniform(0.4, 1.0, test_of.max() + 1)[test_of]
    sigma[:, test_of >= 3] = 0
    shared = sigma * rng.normal(size=(len(luck), 1))
    return np.asarray(ndtr((ndtri(luck) + shared) / np.sqrt(1 + sigma**2)))


def _add_ratings(
    case: Case, parts: Collection[str], subjects: Population, rng: np.random.Generator
) -> None:
    """Splitting the diseased in a fixed ratio keeps the classes' log odds linear."""
    state, split = 1 * subjects.diseased, np.ones(1)
    if "three-classes" in parts:
        state = state + (subjects.diseased & (rng.random(len(state)) < SEVERE))
        split = np.array([1 - SEVERE, SEVERE])

    def shares_of(name: str) -> Array:
        prevalence = case.truth.pop(name)
        return np.asarray(np.r_[1 - prevalence, prevalence * split])

    shares = shares_of("prevalence")
    case.keywords["classes"] = len(shares)
    scale = "abcd"[: len(shares) + ("extra-category" in parts)]
    raters = labels("r", CROWD if "crowd" in parts else 4)
    matrices = categorical.draw_matrices(case, len(raters), len(shares), len(scale), rng)
    categorical.note_truth(case, shares, dict(zip(raters, matrices, strict=True)), scale)
    further = {"prevalence_standardised": "prevalence_standardised[{}]"}
    further |= {
        f"prevalence[cluster_class={k}]": f"prevalence[{{}};cluster_class={k}]" for k in (1, 2)
    }
    for name in further.keys() & case.truth.keys():
        names = map(further[name].format, categorical.class_names(len(shares), scale))
        case.truth |= dict(zip(names, shares_of(name).tolist(), strict=True))

    rater_of = np.r_[np.arange(len(raters)), [0] * 2 * ("repeats" in parts)].astype(int)
    drawn = categorical.draw_ratings(matrices[rater_of], state, rng)
    # Each subject has four raters, in this order.
    order = np.tile(np.arange(len(raters)), (len(state), 1))
    order = (rng.permuted(order, axis=1) if "crowd" in parts else order)[:, :4]
    given = (order[:, :, None] == rater_of).any(axis=1)
    if "missing" in parts:
        given &= rng.random(given.shape) > 0.1
    if "rule" in parts:
        first_two = np.take_along_axis(np.where(given, drawn, -1), order[:, :2], axis=1)
        agree = (first_two[:, 0] == first_two[:, 1]) & (first_two[:, 0] >= 0)
        given &= ~(agree[:, None] & (order[:, 3:] == rater_of))
    columns = _columns(raters, rater_of)
    ratings = pd.DataFrame(np.array(list(scale), dtype=object)[drawn], columns=columns).where(given)
    case.data = case.data.join(ratings)
    case.thin = bool("crowd" not in parts and ratings[raters].nunique().min() < len(scale))
    classes = np.array(categorical.class_names(len(shares), scale), dtype=object)
    _verify(case, parts, classes[state], rng)
    if "repeats" not in parts:
        case.keywords["tests"] = raters
    _lay_out(case, parts, columns, ("rater", "rating"), rng)


def _columns(tests: list[str], test_of: Array) -> list[str]:
    """A column for each test, and then one for each repeat."""
    repeats = [f"{tests[k]}#{turn}" for turn, k in enumerate(test_of[len(tests) :], 2)]
    return [*tests, *repeats]


def _verify(case: Case, parts: Collection[str], state: Array, rng: np.random.Generator) -> None:
    """Record the true state of any stored samples, and perhaps of some subjects."""
    known = np.zeros(len(state), dtype=bool)
    if "validation" in parts:
        known |= (case.data["stored"] == "yes").to_numpy()
    if "known-states" in parts:
        known |= rng.random(len(state)) < 0.2
    if known.any():
        case.data["state"] = pd.Series(state).where(known)
        case.keywords["truth"] = "state"


def _lay_out(
    case: Case,
    parts: Collection[str],
    columns: list[str],
    long: tuple[str, str],
    rng: np.random.Generator,
) -> None:
    if "repeats" in parts:
        case.kinds.append("long")
        lengthen(case, columns, *long)
        case.data[long[0]] = case.data[long[0]].str.partition("#")[0]
        case.keywords["duplicates"] = "keep"  # The user knows that these repeats are real.
    elif "members" in parts:
        pools = case.data.drop(columns="size").assign(pool=labels("p", len(case.data)))
        case.data = pools.explode("dose", ignore_index=True).astype({"dose": float})
        case.keywords["pool"] = "pool"
        del case.keywords["pool_size"]
    elif case.one_of({"wide": 2, "tallied": 1}, rng) == "tallied":
        tally(case)
