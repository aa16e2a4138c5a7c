"""Any text as ASCII that pdflatex sets with no package."""

import re
import unicodedata


def _in_t1(command: str) -> str:
    """LaTeX's default encoding lacks some letters. T1 has them, and needs no package."""
    return rf"{{\fontencoding{{T1}}\selectfont{command}}}"


def _overlaid(letter: str, mark: str) -> str:
    return rf"{{\leavevmode\ooalign{{{letter}\crcr\hidewidth{mark}\hidewidth}}}}"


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
    **{
        letter: _in_t1(f"\\{name}")
        for letter, name in zip(
            "đĐðÐþÞŋŊ«»„",
            (
                *("dj", "DJ", "dh", "DH", "th", "TH", "ng", "NG"),
                "guillemotleft",
                "guillemotright",
                "quotedblbase",
            ),
            strict=True,
        )
    },
    **{
        letter: _overlaid(plain, rf"\raise{height}ex\hbox{{-}}")
        for letter, plain, height in zip("ħĦŧŦ", "hHtT", (0.7, 0.7, 0, 0.2), strict=True)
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
ABOVE = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c",
        "`'^~=u.\"rHv",
        strict=True,
    )
)
BELOW = {"\u0323": "d", "\u0326": "textcommabelow", "\u0327": "c", "\u0331": "b"}
HOOK, HORN, OGONEK = "\u0309\u031b\u0328"
ACCENTS = {*ABOVE, *BELOW, HOOK, HORN, OGONEK}
GREEK_ACCENTS = {"\u0300": "grave", "\u0301": "acute", "\u0308": "ddot", "\u0342": "tilde"}
# The Greek letters that look like Latin ones have no command.
GREEK = {
    **dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧ", (rf"\mathrm{{{c}}}" for c in "ABEZHIKMNOPTX"), strict=True)),  # noqa: RUF001
    "\u03bf": "o",
    "ς": r"\varsigma",
}


def _greek(letter: str, marks: list[str]) -> str:
    """A Greek letter as mathematics, which every installation can set."""
    name = unicodedata.name(letter).split()[-1].replace("LAMDA", "LAMBDA")
    symbol = GREEK.get(letter) or f"\\{name.lower() if letter.islower() else name.title()}"
    for mark in marks:
        symbol = f"\\{GREEK_ACCENTS[mark]}{{{symbol}}}"
    return f"${symbol}$"


def _accented(letter: str, marks: list[str]) -> str:
    """TeX puts only one accent above a letter, so any other is laid over it."""
    text = _letter(letter)
    above = [mark for mark in marks if mark in ABOVE or mark == HOOK]
    for n, mark in enumerate(above):
        height = 0.5 * n + 0.55 * letter.isupper()
        if mark == HOOK:
            text = _overlaid(text, rf"\raise{height + 1.1:.2f}ex\hbox{{\tiny ?}}")
        elif n:
            text = _overlaid(text, rf"\raise{height:.2f}ex\hbox{{\{ABOVE[mark]}{{}}}}")
        else:
            text = rf"\{ABOVE[mark]}{{{text}}}"
    for mark in marks:
        if mark in BELOW:
            text = rf"\{BELOW[mark]}{{{text}}}"
    if OGONEK in marks:
        text = _in_t1(rf"\k{{{text}}}")
    return rf"{{{text}\kern-.15em'}}" if HORN in marks else text


def _letter(letter: str) -> str:
    if letter in TEXT:
        return TEXT[letter]
    if letter.isspace():
        return " "
    if letter.isascii() and letter.isprintable():
        return letter
    if letter in MATHEMATICS:
        return f"$\\{MATHEMATICS[letter]}$"
    base, *marks = list(unicodedata.normalize("NFD", letter))
    is_greek = base.isalpha() and re.fullmatch("[\u0391-Ω\u03b1-ω]", base)
    if is_greek and set(marks) <= GREEK_ACCENTS.keys():
        return _greek(base, marks)
    is_latin = base.isalpha() and (base.isascii() or base in TEXT)
    if marks and is_latin and set(marks) <= ACCENTS:
        return _accented(base, marks)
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
