"""Any text as ASCII that pdflatex sets with no package."""

import re
import unicodedata
from functools import reduce

TEXT = {symbol: f"\\{symbol}" for symbol in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "−": "$-$",
    "–": "--",
    "—": "---",
    "°": r"$^\circ$",
    "…": r"\dots{}",
    '"': "''",
    **{symbol: f"{{{symbol}}}" for symbol in "[]*-"},
    **dict(zip("\u2018\u2019“”", ("`", "'", "``", "''"), strict=True)),
    **{
        letter: f"\\{name}{{}}"
        for letter, name in zip(
            "ßæÆœŒøØłŁ\u0131", ("ss", "ae", "AE", "oe", "OE", "o", "O", "l", "L", "i"), strict=True
        )
    },
}
MATHEMATICS = dict(
    zip(
        "≥≤≠≈±×·÷∞→←↑↓√",
        [
            "geq",
            "leq",
            "neq",
            "approx",
            "pm",
            "times",
            "cdot",
            "div",
            "infty",
            "to",
            "gets",
            "uparrow",
            "downarrow",
            "surd",
        ],
        strict=True,
    )
)
ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327",
        "`'^~=u.\"rHvdc",
        strict=True,
    )
)
# The other Greek capitals look like Latin ones, and have no command.
GREEK_CAPITALS = {
    "GAMMA",
    "DELTA",
    "THETA",
    "LAMBDA",
    "XI",
    "PI",
    "SIGMA",
    "UPSILON",
    "PHI",
    "PSI",
    "OMEGA",
}


def _letter(letter: str) -> str:
    if letter in TEXT:
        return TEXT[letter]
    if letter.isspace():
        return " "
    if letter.isascii() and letter.isprintable():
        return letter
    if letter in MATHEMATICS:
        return f"$\\{MATHEMATICS[letter]}$"
    name = unicodedata.name(letter, "").replace("LAMDA", "LAMBDA").replace("FINAL ", "")
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER ([A-Z]+)", name):
        if greek[1] == "SMALL" and "\u03b1" <= letter <= "ω":
            return "o" if greek[2] == "OMICRON" else f"$\\{greek[2].lower()}$"
        if greek[2] in GREEK_CAPITALS:
            return f"$\\{greek[2].title()}$"
    base, *marks = list(unicodedata.normalize("NFD", letter))
    if marks and base.isascii() and base.isalpha() and set(marks) <= ACCENTS.keys():
        return reduce(lambda inner, mark: f"\\{ACCENTS[mark]}{{{inner}}}", marks, base)
    plain = unicodedata.normalize("NFKC", letter)
    if plain != letter:
        script = {"<super>": "superscript", "<sub>": "subscript"}.get(
            unicodedata.decomposition(letter).partition(" ")[0]
        )
        return f"\\text{script}{{{latex_text(plain)}}}" if script else latex_text(plain)
    return f"{{[}}U+{ord(letter):04X}{{]}}"


def latex_text(text: str) -> str:
    """A letter that the standard fonts lack is written as its code point, such as [U+4E2D]."""
    return "".join(map(_letter, unicodedata.normalize("NFC", text))).replace("$$", "${}$")
