"""Which answers apply to the file and the study as they stand, and what is still wrong."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from ...comparison.analysis.plan import Plan, plan_of
from ...comparison.analysis.preparing import key_at_fault
from ...models.priors import Target
from ...models.priors.reading import named_targets
from ...studies.errors import InputError, listing
from ...studies.labels import known_names
from ...studies.reading.coding import binary_coding, code, label_meaning
from ...studies.reading.formula_safety import untrusted
from ...studies.registry import reader
from ...studies.study import MISSING, Study
from . import beliefs
from .fields import Answers, Field, Key, as_number
from .offers import ABSENT, Offers, items_of
from .questions import FIELDS, form_of
from .record import (
    ALSO,
    DATA_HASH,
    GIVEN_FOR,
    USES,
    can_hold,
    holds_for_one_file,
    plan_in_force,
    with_the_rest,
)
from .source import DataFile
from .wording import attempt, on_the_page

FILE = ("file",)
NOT_ASKED = "It does not apply with your other answers."
# More distinct results than this are a wrong column, and not words to explain one by one.
MOST_WORDS = 20


class Fault(NamedTuple):
    """What stops a run, and the answer beside which to say so. It may be only not `given` yet."""

    key: Key
    message: str
    given: bool = True


class Aside(NamedTuple):
    """An answer that is kept and not used, or some `items` of one, with the reason."""

    key: Key
    reason: str
    items: tuple[str, ...] = ()


class Review:
    """All that follows from some answers and a file. The `earlier` record names the data.

    Attributes
    ----------
    in_force
        The answers that apply and are whole.
    study
        That of the main model, if it could be read.
    targets
        What takes a prior in it.
    refused
        Why any other model of an analysis file could not be read.
    plan
        The record of every answer.
    """

    def __init__(self, answers: Answers, file: DataFile | None, earlier: Plan) -> None:
        self.answers = answers
        self.file = file
        self.form = form_of(answers)
        self.offers = Offers(self.form, answers, file, earlier.data)
        self.in_force: Answers = {}
        self.asides: list[Aside] = []
        self.faults: list[Fault] = list(self._faults_of_file(earlier.data))
        self.study: Study | None = None
        self.targets: list[Target] = []
        self.refused: dict[str, str] = {}

        for key, answer in answers.items():
            self._sort(key, answer)
        if self.offers.contents:
            self.faults += self._unanswered()
            with untrusted():
                self._read_study()
        plan = self._plan()
        if not self.faults and isinstance(
            error := attempt(lambda: plan_of(plan.as_tables())), InputError
        ):
            self._blame(("engine",), error)
        order = [*FILE, *self.form.fields]
        self.faults.sort(
            key=lambda fault: order.index(fault.key[0]) if fault.key[0] in order else len(order)
        )
        self.plan = with_the_rest(plan, answers, self._notes(earlier))

    def _notes(self, earlier: Plan) -> dict[str, Any]:
        notes = dict(earlier.set_aside)
        known = notes.pop(DATA_HASH, None)
        known = self.file.identity(self.answers.get(("sheet",)))[1] if self.file else known
        is_needed = any(holds_for_one_file(*answer) for answer in self.answers.items())
        return notes | ({DATA_HASH: known} if known and is_needed else {})

    def _plan(self) -> Plan:
        return plan_in_force(self.form, self.in_force, self.offers.name)

    def _blame(self, key: Key, error: Exception) -> None:
        text = str(error).replace(str(self.file.path), self.file.name) if self.file else str(error)
        self.faults.append(Fault(key, on_the_page(text, self.form, self.study)))

    def _faults_of_file(self, name: str) -> Iterator[Fault]:
        if self.file is None:
            message = f"This analysis is of {name}. Choose that file." if name else "Choose a file."
            yield Fault(FILE, message, given=False)
        elif error := self.offers.unread:
            if len(self.file.sheets) > 1 and self.answers.get(("sheet",)) not in self.file.sheets:
                yield Fault(("sheet",), "Choose the sheet that holds the results.", given=False)
            else:
                text = str(error).replace(str(self.file.path), name)
                yield Fault(FILE, f"{name} cannot be read. {on_the_page(text, self.form)}")

    def _sort(self, key: Key, answer: Any) -> None:
        """Put an answer in force, set it aside, or find fault with it."""
        field = self.form.fields.get(key[0])
        if key[0] in (GIVEN_FOR, *USES):
            return
        if key[0] == ALSO:
            self._sort_carried(key, answer)
        elif field is None:
            if FIELDS[key[0]].keyword:  # A question that is not reached says nothing by itself.
                self.asides.append(Aside(key, NOT_ASKED))
        elif field.each and not self.offers.has(field.each, key[1]):
            self.asides.append(Aside(key, ABSENT[field.each]))
        else:
            applying = self._applying(field, key, answer)
            if applying not in ("", []) and self._is_whole(field, key, applying):
                self.in_force[key] = applying

    def _sort_carried(self, key: Key, value: Any) -> None:
        design, keyword = key[1:]
        making = {field.name for field in self.form.making(keyword)}
        replaced = any(other[0] in making for other in self.answers)
        context: Answers = {("data",): self.offers.name} | self.answers
        if design not in ("", self.form.design) or can_hold(self.form, keyword, value, context):
            self.asides.append(Aside(key, NOT_ASKED))
        elif replaced:
            self.asides.append(Aside(key, "Your answer on this page takes its place."))
        else:
            self.in_force[key] = value

    def _applying(self, field: Field, key: Key, answer: Any) -> Any:
        """The part of an answer that its list offers. The rest is set aside."""
        if not field.among:
            return answer
        items = items_of(answer)
        absent = [item for item in items if not self.offers.has(field.among, item)]
        if field.kind == "order" and absent != items:  # A scale may have grades that nobody gave.
            missing = {code(word) for word in self.answers.get(("missing",), ())}
            return [item for item in items if code(item) not in missing]
        if absent:
            self.asides.append(Aside(key, ABSENT[field.among], tuple(absent)))
        kept = [item for item in items if item not in absent]
        return kept if isinstance(answer, list) else answer * len(kept)

    def _is_whole(self, field: Field, key: Key, answer: Any) -> bool:
        try:
            if field.kind == "number":
                as_number(answer, field.within)
            if field.kind == "belief":
                beliefs.as_beta(answer)
        except ValueError as error:
            self.faults.append(
                Fault(key, str(error), given=field.kind != "belief" or all(answer.values()))
            )
            return False
        if field.kind == "several" and len(answer) < field.fewest:
            self.faults.append(Fault(key, f"Tick at least {field.fewest}.", given=False))
            return False
        if field.numbers and re.search(r"\d,\d", answer):
            advice = "Write a decimal with a point, and put a space after a comma, as in 12.5, 40."
            self.faults.append(Fault(key, advice))
            return False
        if field.name in ("amounts", "curves") and (words := self._words_in(answer)):
            self.faults.append(Fault(key, f"These must be numbers, and {listing(words)} is not."))
            return False
        others = (one for other, one in self.in_force.items() if other[0] == field.name)
        if field.name == "labels" and answer in others:
            self.faults.append(Fault(key, "Another test has that name."))
            return False
        if source := self.answers.get((GIVEN_FOR, *key)):
            self.faults.append(Fault(key, f"You gave this for another file, {source[0]}."))
            return False
        return True

    def _words_in(self, columns: list[str]) -> list[str]:
        """Those that are no number, and that do not stand for a missing one."""
        words = self.offers.contents.words(columns) if self.offers.contents else {}
        missing = {code(word) for word in self.answers.get(("missing",), ())}
        return [
            f"“{word.spelling}”"
            for plain, word in words.items()
            if plain not in missing and not re.search(r"\d", plain)
        ]

    def _unanswered(self) -> Iterator[Fault]:
        faulty = {fault.key for fault in self.faults}
        carried = {key[2] for key in self.in_force if key[0] == ALSO}
        if carried & {"expert_logit", "expert_table"}:
            carried |= {"expert_sensitivity", "expert_specificity"}
        for field in self.form.fields.values():
            needed = field.required or (field.needs,) in self.in_force
            items = self.offers.listed(field.each) if field.each else [""]
            for key in [(field.name, item) if field.each else (field.name,) for item in items]:
                if needed and key not in {*self.in_force, *faulty} and field.keyword not in carried:
                    advice = {"several": "Tick at least one.", "number": field.within.advice}
                    yield Fault(key, advice.get(field.kind, "Choose one."), given=False)

    def meanings(self) -> dict[str, int]:
        """How the library reads each word among the results: as 1, 0 or MISSING."""
        positive, negative, missing = (
            {code(word) for word in self.in_force.get((name,), ())}
            for name in ("positive", "negative", "missing")
        )
        seen = [word for word in self.offers.words if word not in missing]
        try:
            found = binary_coding(seen, positive, negative)
        except InputError:
            found = dict.fromkeys(positive, 1) | dict.fromkeys(negative, 0)
            found |= {w: label_meaning(w) for w in seen if w not in found and not w.isdigit()}
        known = {word: meaning for word, meaning in found.items() if meaning in (0, 1)}
        return known | dict.fromkeys(missing, MISSING)

    def _unexplained(self) -> Iterator[Fault]:
        """Words that the library cannot read unless it is told of them."""
        offers, fields = self.offers, self.form.fields
        known = self.meanings().keys() | {code(w) for w in self.in_force.get(("undetected",), ())}
        for name, words in (("positive", offers.words), ("undetected", offers.other_words)):
            unknown = [f"“{word.spelling}”" for key, word in words.items() if key not in known]
            if name in fields and unknown and len(words) <= MOST_WORDS:
                yield Fault((name,), f"Say what is meant by {listing(unknown)}.", given=False)
        if self.form.design == "ordinal-raters" and ("categories",) not in self.in_force:
            grades = offers.grades(fields["categories"])
            if not all(re.fullmatch(r"[-\d.,]+", grade) for grade in grades):
                yield Fault(("categories",), "Put the grades in order, or confirm it.", given=False)

    def _read_study(self) -> None:
        """Read each model, and set aside the names and the beliefs that suit none."""
        steps = {self.form.fields[fault.key[0]].step for fault in self.faults}
        if steps & {"data", "study"}:
            return
        plan = self._plan()
        keywords = {name: value for name, value in plan.study.items() if name != "labels"}
        if isinstance(scales := keywords.get("transform"), dict):
            # This is the same study, but the library then says if a column is clearly skewed.
            keywords["transform"] = {name: one for name, one in scales.items() if one != "none"}
        plan = replace(plan, study=keywords)
        read = [self._read(plan, model) for model in plan.model_names]
        if isinstance(read[0], InputError):
            unexplained = list(self._unexplained())
            self.faults += unexplained
            # While an answer on the model is half given, the library can only repeat that.
            if not unexplained and all(fault.key[0] == "belief" for fault in self.faults):
                self._blame(self._key_at_fault(plan, read[0]), read[0])
            return
        self.study = read[0]
        self.refused = {
            model: str(error)
            for model, error in zip(plan.model_names, read, strict=True)
            if isinstance(error, InputError)
        }
        studies = [study for study in read if isinstance(study, Study)]
        targets = [beliefs.model_text(study, {}).prior_targets() for study in studies]
        self.targets = targets[0]
        for key in list(self.answers):
            field = self.form.fields.get(key[0])
            if field and field.each == "named":
                self._keep_if(any(key[1] in known_names(study) for study in studies), key, field)
            if field and field.each == "quantities":
                self._keep_if(any(named_targets(key[1], own)[1] for own in targets), key, field)
        self._check_priors(self.study)

    def _read(self, plan: Plan, model: str) -> Study | InputError:
        contents = self.offers.contents
        assert contents
        return attempt(lambda: reader(plan.design)(contents.shared(), **plan.keywords(model)))

    def _keep_if(self, applies: bool, key: Key, field: Field) -> None:
        if not applies:
            self.in_force.pop(key, None)
            self.faults = [fault for fault in self.faults if fault.key != key]
            self.asides.append(Aside(key, ABSENT[field.each]))

    def priors(self) -> dict[str, Any]:
        """Those that apply to the main model."""
        every = self._plan().priors
        return {name: every[name] for name in every if named_targets(name, self.targets)[1]}

    def _check_priors(self, study: Study) -> None:
        """The first prior that is faulty, or that clashes with those before it, is at fault."""
        priors = {}
        for name, prior in self.priors().items():
            priors[name] = prior
            if isinstance(error := attempt(lambda: beliefs.model_text(study, priors)), InputError):
                self._blame(
                    ("belief" if ("belief", name) in self.in_force else "prior", name), error
                )
                return

    def _key_at_fault(self, plan: Plan, error: InputError) -> Key:
        """The field that holds the faulty column, or else one without which the error goes."""
        fields = self.form.fields.values()
        for field in fields:
            if field.among == "columns" and error.column in items_of(
                self.in_force.get((field.name,))
            ):
                return (field.name,)
        assert self.offers.contents
        file = self.offers.contents.shared()
        found = attempt(lambda: key_at_fault(plan, file, plan.model_names[0], str(error)))
        keyword = "" if isinstance(found, InputError) else found[-1]
        making = {field.name for field in self.form.making(keyword)}
        given = [key for key in self.in_force if key[0] in making or key[2:] == (keyword,)]
        first = next(field for field in fields if field.required and field.among == "columns")
        return given[-1] if given else (first.name,)
