"""The page's answers as an analysis file, and an analysis file as the page's answers.

What is in force stands where `goldless run` reads it. Every other answer stands under
[set_aside], so the two directions lose nothing. A key of the file that the page has no field for
is carried as the answer ("also", its design or "", its name).
"""

import inspect
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from pathlib import PureWindowsPath
from typing import Any

from ...comparison.analysis.keys import TOP
from ...comparison.analysis.plan import Plan, draft_of
from ...studies.errors import InputError
from ...studies.options import as_names
from ...studies.registry import reader
from .beliefs import BLANK
from .fields import TYPES, Answers, Field, Form, Key
from .keywords import PLAIN, SPELLINGS, by_study
from .questions import FIELDS, FIRST, form_of

ALSO = "also"
# The file for which an answer was given, if it holds for one file only and that is not the present.
GIVEN_FOR = "given_for"
# Under [set_aside], the hash of the present file, by which such answers know it again.
DATA_HASH = "data_hash"
# What is typed beside a result, to check a paper or to predict. It changes no fit.
USES = ("theirs", "at_prevalence")
ANSWERS = "answers"
NOT_CARRIED = ("format", "design", "data", "study", "set_aside")
BLANK_PLAN = Plan(design="latent-class", seed=1)


def is_filled(key: Key, answer: object) -> bool:
    """Whether an answer says more than an untouched field does."""
    if key[0] == ALSO:
        return True
    default = FIELDS[key[0]].default if key[0] in FIELDS else None
    return answer is not False and answer not in (None, "", [], {}, default)


def holds_for_one_file(key: Key, answer: Any) -> bool:
    """Whether an answer could suit another file's columns, and yet be wrong for that file."""
    if (field := FIELDS.get(key[0])) is None:
        return False
    if field.kind == "meanings":  # A word keeps its meaning, and a number need not.
        return any(re.fullmatch(r"[-\d.,]+", word) for word in answer)
    says_none = field.kind == "question" and answer in field.choices and field.choices[answer].sets
    return field.known or field.among == "rows" or bool(says_none)


def check_answer(key: Key, answer: Any) -> None:
    """Refuse what no field could have given. It may come from a file of any origin."""
    name = key[0] if key else ""
    kind: type = dict.fromkeys(USES, str).get(name, list if name == GIVEN_FOR else object)
    fits = name in USES or (name == GIVEN_FOR and isinstance(answer, list) and len(answer) == 2)
    if name == ALSO:
        fits = len(key) == 3 and (bool(key[1]) or key[2] not in NOT_CARRIED)
    elif field := FIELDS.get(name):
        kind = str if name == "formula" else TYPES[field.kind]
        fits = len(key) == 1 + bool(field.each)
    fits &= isinstance(answer, kind) and all(isinstance(part, str) for part in key)
    if fits and kind in (list, dict):
        fits = all(isinstance(one, str) for one in (answer.values() if kind is dict else answer))
        fits &= kind is list or answer.keys() == BLANK.keys()
    if not fits:
        raise InputError(f"{' '.join(map(str, key))} is not an answer that this page can hold.")


def _held(plan: Plan) -> Answers:
    """The answers that stand under [set_aside]."""
    try:
        held = {tuple(one["to"]): one["answer"] for one in plan.set_aside.get(ANSWERS, ())}
    except (TypeError, KeyError):
        raise InputError(f"The list '{ANSWERS}' under [set_aside] is damaged.") from None
    for key, answer in held.items():
        check_answer(key, answer)
    return held


def _choice_made(field: Field, design: str, keywords: Mapping[str, Any], held: Answers) -> Any:
    """The answer that was set aside if it suits the design, or else the one that the file shows."""
    if field.keyword:
        return keywords.get(field.keyword, field.default)
    suited = {n: one for n, one in field.choices.items() if design in (one.designs() or [design])}
    if held.get((field.name,)) in suited:
        return held[field.name,]
    signs = {name: sum(bool(keywords.get(s)) for s in one.signs) for name, one in suited.items()}
    best = max(signs, key=signs.__getitem__)
    return best if signs[best] or not field.required else None


def _way(
    fields: Sequence[Field], design: str, keywords: Mapping[str, Any], held: Answers
) -> Answers:
    """The answers to the questions that decide what else is asked."""
    way: Answers = {}
    for field in fields:
        if any(choice.fields for choice in field.choices.values()):
            way[field.name,] = _choice_made(field, design, keywords, held)
            if choice := field.chosen(way):
                way |= _way(choice.fields, design, keywords, held)
    return way


def can_hold(form: Form, keyword: str, value: Any, earlier: Answers) -> Answers | None:
    """The answers that give a keyword this value, if the form's fields can."""
    if not (fields := form.making(keyword)):
        return None
    try:
        return SPELLINGS.get(keyword, PLAIN).read(fields, value, earlier)
    except ValueError:
        return None


def _in_force(plan: Plan, held: Answers) -> Answers:
    """What the file says outside [set_aside]."""
    top = {name: value for name, value in plan.as_tables().items() if name not in NOT_CARRIED}
    keywords = {name: value for name, value in plan.study.items() if value is not False} | top
    answers = _way(FIRST, plan.design, keywords, held)
    form = form_of(answers)
    context: Answers = {("data",): plan.data, ("prevalence",): keywords.get("prevalence", "")}
    for keyword in dict.fromkeys(field.keyword for field in form.fields.values()):
        if keyword in keywords:
            found = can_hold(form, keyword, keywords[keyword], context | answers)
            if found is not None:
                answers |= found
                del keywords[keyword]
    if ("study",) in answers:
        del keywords["prevalence"]
    for keyword, value in keywords.items():
        if form.sets.get(keyword) != value:
            answers[ALSO, "" if keyword in top else plan.design, keyword] = value
    return {key: answer for key, answer in answers.items() if is_filled(key, answer)}


def answers_of(plan: Plan) -> Answers:
    """Every answer, whether it is in force or set aside."""
    held = _held(plan)
    answers = _in_force(plan, held)
    for key, answer in held.items():
        given = answers.setdefault(key, answer)
        if isinstance(given, list) and key[0] != ALSO:  # Some of its items are in force.
            answers[key] = answer if set(given) <= set(answer) else [*dict.fromkeys(given + answer)]
    return {key: answer for key, answer in answers.items() if is_filled(key, answer)}


def plan_in_force(form: Form, answers: Answers, data: str) -> Plan:
    """The analysis that some answers give, all of which apply and are whole."""
    keywords: dict[str, Any] = {}
    for keyword in filter(None, dict.fromkeys(field.keyword for field in form.fields.values())):
        value = SPELLINGS.get(keyword, PLAIN).write(form.making(keyword), answers)
        if value not in (None, "", [], {}):
            keywords[keyword] = value
    if formula := by_study(answers):
        keywords["prevalence"] = formula
    keywords |= form.sets
    keywords |= {key[2]: answers[key] for key in sorted(answers) if key[0] == ALSO}
    top = {name: keywords.pop(name) for name in TOP if name in keywords}
    return draft_of(top | {"design": form.design, "data": data, "study": keywords})


def with_the_rest(plan: Plan, answers: Answers, notes: Mapping[str, Any]) -> Plan:
    """The plan, with every other answer set aside, beside the user's own `notes`.

    An answer is set aside if `answers_of` could not read it back from the plan alone.
    """
    # First come the questions that give no keyword, since they decide how the keywords are read.
    shown = _in_force(plan, {})
    way = {
        key: one for key, one in answers.items() if key[0] in FIELDS and not FIELDS[key[0]].keyword
    }
    rest = {key: answer for key, answer in way.items() if shown.get(key) != answer}
    # Then any other answer that is not read back, or of whose items only some are.
    said = _in_force(plan, rest)
    for key, answer in answers.items():
        partly = isinstance(answer, list) and key[0] != ALSO and said.get(key) != answer
        if key not in way and (partly or key not in said):
            rest[key] = answer
    held = [{"to": list(key), "answer": rest[key]} for key in sorted(rest)]
    own = {name: note for name, note in notes.items() if name != ANSWERS}
    return replace(plan, set_aside=own | ({ANSWERS: held} if held else {}))


def as_opened(plan: Plan) -> Plan:
    """An uploaded analysis, which names no folder, and states what the page would not assume."""
    study = dict(plan.study)
    seed = plan.seed
    if ANSWERS not in plan.set_aside:  # It was written by hand, or is whole.
        seed = BLANK_PLAN.seed if seed is None else seed
        lacking = {"reference": study.get("no_reference"), "confirm": study.get("unconfirmed")}
        for name, parameter in inspect.signature(reader(plan.design)).parameters.items():
            if parameter.default == name and not lacking.get(name):  # The column's usual header.
                study.setdefault(name, name)
        tests = as_names(study.get("tests"))
        if study.get("dependence") == "covariance" and len(tests) == 2:
            study.setdefault("dependent", [":".join(pair) for pair in combinations(tests, 2)])
    if study.pop("lower_is_positive", False):
        study["lower"] = list(as_names(study.get("values")))
    # Windows takes either kind of slash for the end of a folder's name.
    return replace(plan, data=PureWindowsPath(plan.data).name, study=study, seed=seed)
