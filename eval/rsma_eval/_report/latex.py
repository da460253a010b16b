"""The main table for a paper, in ASCII that needs no package but booktabs."""

import re
import unicodedata
from collections.abc import Sequence

from pylatexenc.latexencode import unicode_to_latex

from rsma_eval._encoding import degraded
from rsma_eval._report.tables import Detail, Own, Table, is_number
from rsma_eval._result import RESULT_VERSION

_AFTER_A_BACKSLASH = {character: "\\" + character for character in "&%$#_{}"}
_IN_BRACES = {character: "{" + character + "}" for character in "[]*"}  # a row break would take these for its options
_BY_NAME = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "±": r"$\pm$",
}
_ESCAPES = str.maketrans(_AFTER_A_BACKSLASH | _IN_BRACES | _BY_NAME)
# pylatexenc also uses commands of other packages and font encodings. These are the ones that LaTeX itself has.
_TEXT_COMMANDS = re.compile(
    r"""[`'^"~=.,;-]|[uvHcdbrijoOlLSP]|ss|ae|AE|oe|OE|aa|AA|l?dots|text(endash|emdash|ellipsis|quote(dbl)?(left|right)
    |mu|degree|times|div|bullet|dagger|periodcentered|(one|two|three)superior|one(half|quarter)|euro|sterling
    |copyright|registered|trademark|(left|right)arrow|exclamdown|questiondown)""",
    re.VERBOSE,
)
_MATH_COMMANDS = re.compile(
    r"""ensuremath|math(cal|bf|it|sf|tt)|(var)?(epsilon|theta|pi|rho|sigma|phi)|alpha|beta|gamma|delta|zeta|eta|iota
    |kappa|lambda|mu|nu|xi|tau|upsilon|chi|psi|omega|Gamma|Delta|Theta|Lambda|Xi|Pi|Sigma|Upsilon|Phi|Psi|Omega|ell
    |hbar|infty|partial|nabla|sum|prod|pm|mp|times|div|cdot|leq?|geq?|neq?|ll|gg|approx|sim|simeq|equiv|propto|in
    |perp|parallel|star|ast|circ|prime|(left|right|leftright|up|down|Left|Right)arrow""",
    re.VERBOSE,
)


def _escaped(character: str) -> str:
    """A character that LaTeX cannot set by itself is shown as its code point."""
    if " " <= character <= "~" or ord(character) in _ESCAPES:
        return character.translate(_ESCAPES)
    latex = unicode_to_latex(character, unknown_char_policy="ignore", unknown_char_warning=False)
    commands = re.findall(r"\\([a-zA-Z]+|.)", latex)
    known = _MATH_COMMANDS if latex.startswith(r"\ensuremath") else _TEXT_COMMANDS
    is_built_in = latex.isascii() and latex.isprintable() and all(map(known.fullmatch, commands))
    if latex and is_built_in and not unicodedata.combining(character):
        return f"{{{latex}}}"
    return f"{{[}}U+{ord(character):04X}{{]}}"


def _comment(text: str) -> str:
    return "% " + re.sub(r"[^ -~]", "?", degraded(_one_line(text), "ascii"))


def _one_line(text: str) -> str:
    return " ".join(text.split())


def _cell(text: str) -> str:
    composed = unicodedata.normalize("NFC", _one_line(text))  # a letter and its accent as one character
    return "".join(map(_escaped, composed))


def _line(cells: list[str], first_number: int, is_bold: bool = False) -> str:
    """From the cell `first_number` on, a number's hyphen is a minus sign."""
    texts = [_cell(cell) for cell in cells[:first_number]]
    if is_bold:  # only the name, since papers keep bold numbers for the best
        texts = [rf"\textbf{{{text}}}" for text in texts]
    numbers = [_cell(cell).replace("-", "$-$") if is_number(cell) else _cell(cell) for cell in cells[first_number:]]
    return " & ".join(texts + numbers) + r" \\"


def _row(cells: list[str]) -> str:
    indent = r"\quad " if isinstance(cells, Detail) else ""
    return indent + _line(cells, 1, is_bold=isinstance(cells, Own))


def _body(table: Table) -> list[str]:
    lines = list(map(_row, table.rows))
    if table.agent_rows:
        lines.insert(table.agent_rows, r"\midrule")
    return lines


def latex_table(table: Table, headline: str, remarks: list[str], summary: Sequence[str] = ()) -> str:
    comments = [
        f"rsma-table, format version {RESULT_VERSION}. Needs the package booktabs.",
        *summary,
        table.title,
        headline,
    ]
    alignment = "l" + "r" * (len(table.header) - 1)
    return "\n".join(
        [
            *map(_comment, comments + remarks),
            r"\begin{tabular}{" + alignment + "}",
            r"\toprule",
            _line(table.header, len(table.header)),
            r"\midrule",
            *_body(table),
            r"\bottomrule",
            "\\end{tabular}\n",
        ]
    )
