"""The records from which the page's questions are built, and the form that some answers lead to."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

# A field's name, and then the test, column or quantity that it is asked of, if any.
Key = tuple[str, ...]
Answers = dict[Key, Any]
Kind = Literal[
    "question", "choice", "one", "several", "number", "text", "flag",
    "codes", "meanings", "order", "belief", "kept", "table",
]  # fmt: skip
Step = Literal["data", "study", "model", "run"]
# What an answer of each kind is. Text stands for a number too, so that a slip is kept as typed.
TYPES: dict[str, type] = {
    **dict.fromkeys(("question", "choice", "one", "number", "text"), str),
    **dict.fromkeys(("several", "codes", "meanings", "order"), list),
    "flag": bool,
    "belief": dict,
    **dict.fromkeys(("kept", "table"), object),
}


class Range(NamedTuple):
    """The numbers that a field takes, and what to say of any other."""

    least: float = float("-inf")
    most: float = float("inf")
    whole: bool = False
    advice: str = "Give a number."


@dataclass(frozen=True)
class Choice:
    """One answer to a question.

    Attributes
    ----------
    fields
        What is asked next.
    design
        The design that it settles, if any.
    sets
        The keywords that it gives by itself.
    signs
        Keywords whose presence in an analysis file shows that this is the answer.
    """

    words: str
    fields: tuple["Field", ...] = ()
    design: str = ""
    sets: Mapping[str, Any] = field(default_factory=dict)
    signs: tuple[str, ...] = ()

    def designs(self) -> set[str]:
        """Those that it can lead to."""
        following = [choice for one in self.fields for choice in one.choices.values()]
        return {self.design}.union(*(choice.designs() for choice in following)) - {""}


@dataclass(frozen=True)
class Field:
    """One thing to fill in. A "question" gives no keyword, and only decides what else is asked.

    Attributes
    ----------
    label
        A short name, by which messages point to it. Any {} stands for the item of `each`.
    into
        The keyword that it helps to make, if that is not its `name`.
    among, each
        The names of two of the lists in `offers`: what it chooses among, and what it is asked of.
    needs
        Another field, without which this one means nothing.
    fewest
        How many must be ticked, if any is.
    results
        Whether its columns hold results, whose words need a meaning.
    known
        Whether it is a known accuracy.
    numbers
        Whether its text is a list of numbers.
    """

    name: str
    kind: Kind
    label: str
    hint: str = ""
    step: Step = "study"
    into: str = ""
    among: str = ""
    each: str = ""
    required: bool = False
    rare: bool = False
    needs: str = ""
    fewest: int = 1
    results: bool = False
    known: bool = False
    numbers: bool = False
    within: Range = field(default_factory=Range)
    choices: Mapping[str, Choice] = field(default_factory=dict)

    @property
    def keyword(self) -> str:
        """That of the analysis file."""
        return "" if self.kind == "question" else self.into or self.name

    @property
    def default(self) -> str | None:
        """The first choice, unless the user must make one."""
        return None if self.required else next(iter(self.choices), None)

    def chosen(self, answers: Answers) -> Choice | None:
        """The choice that stands."""
        return self.choices.get(str(answers.get((self.name,), self.default)))


def every_field(fields: Sequence[Field]) -> Iterator[Field]:
    """These fields, and all that any answer to them leads to."""
    for one in fields:
        yield one
        for choice in one.choices.values():
            yield from every_field(choice.fields)


class Form:
    """The fields that some answers lead to, from the `first` ones.

    Attributes
    ----------
    fields
        By name, in the order of the page.
    sets
        The keywords that the choices give by themselves.
    """

    def __init__(self, first: Sequence[Field], answers: Answers) -> None:
        self.fields: dict[str, Field] = {}
        self.design = ""
        self.sets: dict[str, Any] = {}
        self._follow(first, answers)

    def _follow(self, fields: Sequence[Field], answers: Answers) -> None:
        for one in fields:
            self.fields[one.name] = one
            if choice := one.chosen(answers):
                self.design = choice.design or self.design
                self.sets |= choice.sets
                self._follow(choice.fields, answers)

    def making(self, keyword: str) -> list[Field]:
        """The fields from which a keyword is made."""
        return [one for one in self.fields.values() if one.keyword == keyword]

    def pointing_to(self, keyword: str) -> Field | None:
        """The field that gives a keyword, or else the last question on the way to one."""
        if own := self.making(keyword):
            return own[0]
        for one in reversed(self.fields.values()):
            for choice in one.choices.values():
                following = {later.keyword for later in every_field(choice.fields)}
                if keyword in {*following, *choice.sets} and choice.designs() <= {self.design}:
                    return one
        return None


def as_number(text: str, within: Range) -> float:
    """What was typed, with either decimal mark. Anything else is a ValueError with the advice."""
    if re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", text := text.strip()):
        thousands, decimal = text.replace(",", ""), text.replace(",", ".")
        raise ValueError(
            f"That comma could mean either of two numbers. Write {thousands} or {decimal}."
        )
    try:
        number = float(text.replace(",", "."))
    except ValueError:
        raise ValueError(within.advice) from None
    if not within.least <= number <= within.most or (within.whole and number % 1):
        raise ValueError(within.advice)
    return int(number) if within.whole else number
