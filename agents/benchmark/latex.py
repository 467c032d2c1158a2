"""A table as LaTeX that any engine compiles, with no package but booktabs."""

import re
import unicodedata
from collections.abc import Sequence

from agents.benchmark.tables import printable

_ASCII = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}
# pdfLaTeX knows these as they are.
_KNOWN = re.compile(r"[ -~°±×÷·§¹²³ßæÆøØłŁœŒ\u2013\u2014\u2018\u2019\u201c\u201d…€]")  # noqa: RUF001
# The combining marks that its default fonts have.
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)
_SYMBOLS = {
    "≤": r"\leq",
    "≥": r"\geq",
    "≈": r"\approx",
    "≠": r"\neq",
    "∞": r"\infty",
    "→": r"\to",
    "\N{MINUS SIGN}": "-",
    "\N{MICRO SIGN}": r"\mu",
}
_GREEK = re.compile(r"GREEK (SMALL|CAPITAL) LETTER ([A-Z]+)")
# TeX has no command for the Greek letters that look like Latin ones.
_GREEK_CAPITALS = "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega".split()  # noqa: SIM905
_GREEK_SMALL = "alpha beta epsilon zeta eta iota kappa mu nu rho tau chi".split()  # noqa: SIM905
_GREEK_COMMANDS = {*_GREEK_CAPITALS, *map(str.lower, _GREEK_CAPITALS), *_GREEK_SMALL}


def as_latex(table: Sequence[Sequence[str]], names: int = 1) -> str:
    """A `tabular` for booktabs. The first columns hold so many `names`, and the rest numbers."""
    lines = []
    for place, row in enumerate(table):
        cells = [_as_text(cell) for cell in row]
        if place:
            cells[names:] = [re.sub(r"-(?=\d)", "$-$", cell) for cell in cells[names:]]
        # After a line's end, a bracket or a star would be read as that command's option.
        lines.append("{}" * cells[0].startswith(("[", "*")) + " & ".join(cells) + r" \\")
    start = rf"\begin{{tabular}}{{{'l' * names}{'r' * (len(table[0]) - names)}}}"
    ruled = [r"\toprule", lines[0], r"\midrule", *lines[1:], r"\bottomrule"]
    return "\n".join([start, *ruled, r"\end{tabular}", ""])


def _as_text(cell: str) -> str:
    return "".join(map(_character, unicodedata.normalize("NFC", printable(cell))))


def _character(character: str) -> str:
    if _KNOWN.match(character):
        return _ASCII.get(character, character)
    if symbol := _SYMBOLS.get(character) or _greek(character):
        return rf"\ensuremath{{{symbol}}}"
    parts = unicodedata.normalize("NFD", character)
    letter, mark = parts[0], parts[1:]
    if letter.isascii() and letter.isalpha() and mark in _ACCENTS:
        return rf"\{_ACCENTS[mark]}{{{letter}}}"
    # XeLaTeX and LuaLaTeX take any character. pdfLaTeX would stop, so it shows the code point.
    return rf"\ifdefined\Umathchar {character}\else{{}}[U+{ord(character):04X}]\fi{{}}"


def _greek(character: str) -> str | None:
    if not (match := _GREEK.fullmatch(unicodedata.name(character, ""))):
        return None
    name = match[2].replace("LAMDA", "LAMBDA").lower()  # Unicode's spelling
    name = name.capitalize() if match[1] == "CAPITAL" else name
    return f"\\{name}" if name in _GREEK_COMMANDS else None
