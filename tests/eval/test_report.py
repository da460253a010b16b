import csv
import re
from html.parser import HTMLParser

import numpy as np
import pytest

from rsma_env import InputError
from rsma_eval import evaluate, write_report
from rsma_eval._report.figures.panels import _usual_range

NAME = r"=<script>alert(1)</script> $a_b$ & 5% \x [red]"


def test_the_report_is_complete_and_keeps_a_users_text_as_text(small_run, tmp_path):
    result = evaluate({NAME: small_run}, episodes=300)
    page = write_report(result, tmp_path).read_text()
    parser, tags, texts = HTMLParser(), [], []
    parser.handle_starttag, parser.handle_data = lambda tag, attributes: tags.append(tag), texts.append
    parser.feed(page)
    assert ("script" not in tags, tags.count("img"), NAME in texts) == (True, 6, True)
    assert all(link.startswith("data:") for link in re.findall(r'(?:src|href)="([^"]*)', page))
    assert [path.read_bytes()[:4] for path in tmp_path.glob("*.pdf")] == [b"%PDF"] * 6

    row = list(csv.DictReader((tmp_path / "table.csv").read_text().splitlines()))[1]
    assert (row["policy"], float(row["ratio"]), row["format_version"]) == ("'" + NAME, result.row(NAME)["ratio"], "1")
    assert r"\$a\_b\$ \& 5\% \textbackslash{}x {[}red{]}" in (tmp_path / "table.tex").read_text()
    assert NAME in str(result)
    with pytest.raises(InputError, match="--overwrite"):
        write_report(result, tmp_path)
    write_report(evaluate(channel=[[1, 0], [0, 0]]), tmp_path, overwrite=True)
    assert not (tmp_path / "learning_curves.pdf").exists()


def test_a_rare_cell_does_not_set_the_colours_of_the_loss_map():
    losses, slots = np.array([[0.01, 0.02, np.nan], [0.03, 40.0, 0.02]]), [[500, 300, 0], [100, 2, 98]]
    assert _usual_range([losses], slots) == (0.0, 0.03)
