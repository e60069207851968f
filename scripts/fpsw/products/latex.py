"""Text and tables for LaTeX. They are ASCII, and need no package."""

import re
import unicodedata
from collections.abc import Sequence

MAX_ROOMY_COLUMNS = 10
_ACCENTS = {
    "\u0300": "`",
    "\u0301": "'",
    "\u0302": "^",
    "\u0303": "~",
    "\u0304": "=",
    "\u0306": "u",
}
_ACCENTS |= {
    "\u0307": ".",
    "\u0308": '"',
    "\u030a": "r",
    "\u030b": "H",
    "\u030c": "v",
    "\u0327": "c",
}
_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"
_SIGNS = {sign: f"\\{sign}" for sign in "&%$#_{}"}
_SIGNS |= {sign: f"{{{sign}}}" for sign in "[*`"}  # which \\ or ? would take as their own
_SIGNS |= {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_SIGNS |= {"<": "$<$", ">": "$>$", "|": "$|$", '"': "''", "−": "$-$", "–": "--", "—": "---"}
_SIGNS |= {"±": r"$\pm$", "×": r"$\times$", "°": r"$^\circ$", "′": "$'$", "″": "$''$", "’": "'"}
_SIGNS |= {"ø": r"{\o}", "Ø": r"{\O}", "ł": r"{\l}", "Ł": r"{\L}", "ß": r"{\ss}", "ı": r"{\i}"}
_SIGNS |= {"æ": r"{\ae}", "Æ": r"{\AE}", "œ": r"{\oe}", "Œ": r"{\OE}"}
_SHIFTS = {"<super>": r"\textsuperscript", "<sub>": r"\textsubscript"}


def text(plain: str) -> str:
    """So that it prints as it reads. A letter that LaTeX lacks is given by its code, as U+661F."""
    letters = unicodedata.normalize("NFC", " ".join(plain.split()))
    return re.sub("-(?=-)", "-{}", letters).translate({ord(one): _letter(one) for one in letters})


def _letter(letter: str) -> str:
    if letter in _SIGNS or (letter.isascii() and letter.isprintable()):
        return _SIGNS.get(letter, letter)
    if letter in _GREEK:
        name = unicodedata.name(letter).split()[-1].replace("LAMDA", "LAMBDA")
        return f"$\\{name.title() if letter.isupper() else name.lower()}$"
    base, *accents = list(unicodedata.normalize("NFKD", letter))
    if shift := _SHIFTS.get(unicodedata.decomposition(letter).partition(" ")[0]):
        return f"{shift}{{{_letter(base)}}}"
    if base == letter:
        return f"{{[}}U+{ord(letter):04X}]"
    written = _letter(base)
    for accent in accents:
        if accent in _ACCENTS:
            written = f"\\{_ACCENTS[accent]}{{{written}}}"
        elif not unicodedata.combining(accent):
            written += _letter(accent)
    return written


def numeric(number: str) -> str:
    """As products/numbers.py writes it."""
    return "$" + number.replace("±", r"\pm") + "$" if number else ""


def table(
    caption: str,
    aligned: str,
    heads: Sequence[Sequence[str]],
    rows: Sequence[Sequence[str]],
    notes: str,
) -> str:
    """A float of the page's width. All parts are LaTeX already."""

    def ruled(part: Sequence[Sequence[str]]) -> list[str]:
        return [*(" & ".join(cells) + r" \\" for cells in part), r"\hline"]

    size = r"\scriptsize" if len(aligned) > MAX_ROOMY_COLUMNS else r"\footnotesize"
    lines = [r"\begin{table*}", r"\centering", rf"\caption{{{caption}}}", size]
    # The box lets a table that is too wide use both margins, so that its notes stay on the page.
    lines += [
        r"\setlength{\tabcolsep}{3pt}",
        r"\renewcommand{\arraystretch}{1.15}",
        r"\makebox[\textwidth]{%",
    ]
    lines += [rf"\begin{{tabular}}{{{aligned}}}", r"\hline\hline", *ruled(heads), *ruled(rows)]
    lines += [r"\end{tabular}}", r"\par\smallskip\raggedright", notes]
    return "\n".join([*lines, r"\end{table*}", ""])
