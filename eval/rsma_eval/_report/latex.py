"""The main table for a paper."""

from rsma_eval._report.tables import headline, main_table, remarks
from rsma_eval._result import RESULT_VERSION, Result

_ESCAPES = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {character: f"{{{character}}}" for character in "[]*"}  # a row break would take these for its options
    | {
        "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "<": r"\textless{}",
        ">": r"\textgreater{}", "|": r"\textbar{}", "±": r"$\pm$",
    }
)  # fmt: skip


def _one_line(text: str) -> str:
    return " ".join(text.split())


def _line(cells: list[str], first_number: int) -> str:
    escaped = [_one_line(cell).translate(_ESCAPES) for cell in cells]
    return " & ".join(escaped[:first_number] + [cell.replace("-", "$-$") for cell in escaped[first_number:]]) + r" \\"


def latex_table(result: Result) -> str:
    table = main_table(result)
    comments = [
        f"rsma-table, format version {RESULT_VERSION}. Needs the package booktabs.",
        table.title,
        headline(result),
    ]
    return "\n".join(
        [
            *(f"% {_one_line(comment)}" for comment in comments + remarks(result)),
            rf"\begin{{tabular}}{{l{'r' * (len(table.header) - 1)}}}",
            r"\toprule",
            _line(table.header, len(table.header)),
            r"\midrule",
            *(_line(row, 1) for row in table.rows),
            r"\bottomrule",
            "\\end{tabular}\n",
        ]
    )
