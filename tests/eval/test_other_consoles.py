import io
import os
import shutil
import subprocess
import sys

import pytest

from rsma_eval import evaluate, load_result
from rsma_eval._cli.main import main
from rsma_eval._report.latex import _line, latex_table
from rsma_eval._report.sentences import headline, remarks
from rsma_eval._report.tables import main_table
from small_runs import SMALL_FLAGS


def table_of(result):
    return latex_table(main_table(result), headline(result), remarks(result))


def redirect(monkeypatch, encoding):
    streams = [io.TextIOWrapper(io.BytesIO(), encoding, write_through=True) for _ in range(2)]
    monkeypatch.setattr(sys, "stdout", streams[0])
    monkeypatch.setattr(sys, "stderr", streams[1])
    return lambda: b"".join(stream.buffer.getvalue() for stream in streams).decode(encoding)


@pytest.fixture(scope="module")
def result(small_run):
    result = evaluate({"γ=0": small_run, "策略 é": small_run}, episodes=400)
    result.notes.append("ε ≥ 1\x00\x7f")
    return result


@pytest.mark.parametrize(("encoding", "sign"), [("cp1252", "±"), ("ascii", "+/-")])
def test_a_result_prints_in_any_encoding(result, monkeypatch, encoding, sign):
    printed = redirect(monkeypatch, encoding)
    print(result)
    table = next(part for part in printed().split("\n\n") if "with 95% intervals" in part).splitlines()
    assert any(line.startswith(r"\u03b3=0") and sign in line for line in table)
    assert len({line.index(sign) for line in table[-len(result.policies) - 1 :] if sign in line}) == 1


@pytest.mark.parametrize(
    ("words", "expected"), [(["--help"], "--episodes"), (["--out", "γ", *SMALL_FLAGS], r"Run:    \u03b3")]
)
def test_train_runs_in_a_code_page(tmp_path, monkeypatch, words, expected):
    monkeypatch.chdir(tmp_path)
    printed = redirect(monkeypatch, "cp1252")
    with pytest.raises(SystemExit) as ending:
        main(["train", *words])
    assert (ending.value.code, expected in printed()) == (0, True)


@pytest.mark.slow
@pytest.mark.parametrize("both_streams", [False, True])
@pytest.mark.parametrize("command", ["eval", "--help"])
def test_a_reader_that_has_left_costs_no_report(tmp_path, command, both_streams):
    reader, writer = os.pipe()
    os.close(reader)
    words = [sys.executable, "-m", "rsma_eval", command, "--episodes", "400", "--out", tmp_path]
    ended = subprocess.run(words, stdout=writer, stderr=writer if both_streams else subprocess.PIPE)
    os.close(writer)
    assert (ended.returncode, b"BrokenPipe" in (ended.stderr or b"")) == (1, False)
    if command == "eval":
        assert load_result(tmp_path / "result.json").setting["episodes"] == 400
        assert (tmp_path / "report.html").exists()


def test_the_latex_table_is_plain_ascii(result):
    table = table_of(result)
    assert all(line.isascii() and line.isprintable() for line in table.split("\n"))
    assert r"\ensuremath{\gamma}}=0} &" in table
    assert r"{[}U+7B56{]}{[}U+7565{]} {\'e}" in table


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_pdflatex_accepts_any_name(result, tmp_path):
    codes = [*range(0x3100), *range(0xFB00, 0xFB10), *range(0x1D400, 0x1D800), 0xDC80, 0x1F600]
    rows = [_line(["".join(map(chr, codes[i : i + 8]))], 1) for i in range(0, len(codes), 8)]
    body = table_of(result) + "".join(f"\n\\begin{{tabular}}{{l}}{row}\\end{{tabular}}\n" for row in rows)
    preamble = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    (tmp_path / "paper.tex").write_text(f"{preamble}\n{body}\\end{{document}}", "ascii")
    command = ["pdflatex", "-interaction=nonstopmode", "-draftmode", "paper.tex"]
    ended = subprocess.run(command, cwd=tmp_path, capture_output=True, encoding="latin-1")
    assert ended.returncode == 0, ended.stdout[-3000:]
