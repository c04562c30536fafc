import re

import numpy as np

from benchmarks import paper


def test_the_pv_record_has_seven_hours_of_121_days_between_overcast_and_clear():
    output = paper.pv_output_samples()
    assert len(output) == 7 * 121
    assert 0.05 < output.min() < 0.2
    assert 0.8 < np.quantile(output, 0.9) < 0.95  # a clear July afternoon at 36° N: about 850 W/m²


def test_the_study_rewrites_the_tables_and_figures_and_keeps_the_text(tmp_path, monkeypatch):
    text = (paper.ROOT / "docs" / "paper.md").read_text(encoding="utf-8")
    emptied = re.sub(r"-->\n\|.*?<!-- end", "-->\n<!-- end", text, flags=re.DOTALL)
    (tmp_path / "docs").mkdir()
    (tmp_path / "docs" / "paper.md").write_text(emptied, encoding="utf-8")
    monkeypatch.setattr(paper, "ROOT", tmp_path)
    monkeypatch.setattr(paper, "PAPER_TABLE_1", {"base": paper.PAPER_TABLE_1["base"]})
    monkeypatch.setattr(paper, "TIMED_RUNS", {"opf": 1, "fme": 1})
    paper.main()
    written = (tmp_path / "docs" / "paper.md").read_text(encoding="utf-8")
    assert len(re.findall(r"-->\n\|", written)) == 4
    assert set(emptied.splitlines()) <= set(written.splitlines())
    assert all((tmp_path / "docs" / name).exists() for name in re.findall(r"figures/[\w-]+\.svg", text))
