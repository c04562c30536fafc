import subprocess
import sys

import pytest

from tests.methods.baseline_cases import box_unit, feeder


@pytest.fixture
def compare(tmp_path):
    """Boxes of 6 × 2 and 2 × 4 add up to 8 × 6. With equal keys they span 4 × 4, a third of that."""
    case = feeder(box_unit("wide", -3, 3, -1, 1), box_unit("tall", -1, 1, -2, 2))
    (tmp_path / "case.json").write_text(case.model_dump_json())

    def run(*flags, without=()):
        script = (
            f"import sys; sys.modules.update(dict.fromkeys({without})); from pqflex.cli import main; main()"
        )
        command = [sys.executable, "-c", script, "compare", "case.json", *flags]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, encoding="utf-8")

    return run


def rows_of(result):
    assert result.returncode == 0, result.stderr
    return {name: cells for name, *cells in map(str.split, result.stdout.splitlines()[1:])}


def test_every_method_is_scored_against_opf_and_drawn(compare, tmp_path):
    rows = rows_of(compare("--points", "12", "--draws", "500"))
    assert list(rows) == ["opf", "fme", "fme-linear", "ac", "gsk", "minkowski", "monte_carlo"]
    assert rows["opf"][-1] == "reference"
    assert [float(cell) for cell in rows["fme"][:2]] == pytest.approx([1, 0], abs=1e-3)
    assert [float(cell) for cell in rows["gsk"][:2]] == pytest.approx([1 / 3, 0], abs=1e-3)
    assert all(float(cells[2]) > 0 for cells in rows.values())
    assert all(f">{name}<" in (tmp_path / "comparison.svg").read_text(encoding="utf-8") for name in rows)


def test_the_reference_the_methods_and_their_options_can_be_chosen(compare, tmp_path):
    result = compare("--reference", "gsk", "--method", "minkowski", "--shift-keys", "wide=1", "-o", "two.png")
    assert [cells[:2] for cells in rows_of(result).values()] == [["1.0000", "0.0000"], ["1.0000", "0.7500"]]
    assert "2/2" in result.stderr
    assert "warning: minkowski:" in result.stderr
    assert (tmp_path / "two.png").read_bytes().startswith(b"\x89PNG")


def test_without_the_extras_ac_is_the_reference_and_no_figure_is_drawn(compare, tmp_path):
    result = compare("--method", "gsk", without=("casadi", "matplotlib"))
    assert list(rows_of(result)) == ["ac", "gsk"]
    assert '"opf"' in result.stderr
    assert '"plot"' in result.stderr
    assert not (tmp_path / "comparison.svg").exists()


def test_the_papers_polygon_stands_beside_the_certified_one(compare):
    flags = "--reference", "ac", "--method", "fme"
    assert list(rows_of(compare(*flags))) == ["ac", "fme", "fme-linear"]
    assert list(rows_of(compare(*flags, "--no-certify"))) == ["ac", "fme"]


def test_a_method_that_cannot_follow_outages_is_listed_as_refused_with_its_reason(compare):
    result = compare("--security", "n-1", "--method", "fme", "--method", "gsk")
    last_cells = {name: cells[-1] for name, cells in rows_of(result).items()}
    assert [last_cells[name] for name in ("ac", "fme-linear", "gsk")] == ["reference", "refused", "refused"]
    assert "gsk is left out" in result.stderr
    assert "n-1" in result.stderr


def test_a_method_that_ignores_the_errors_is_named_and_is_not_the_reference(compare):
    result = compare("--load-std-percent", "5", "--method", "gsk")
    assert list(rows_of(result)) == ["ac", "gsk"]
    assert "warning: gsk:" in result.stderr


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--method", "gks"], 'did you mean "gsk"'),
        (["--shift-keys", "wyde=1"], 'did you mean "wide"'),
        (["-o", "figure.pdf"], ".svg or a .png"),
        (["-o", "nowhere/figure.svg"], "folder does not exist"),
    ],
)
def test_bad_input_is_refused_before_anything_is_computed(compare, flags, words):
    result = compare(*flags)
    assert (result.returncode, result.stdout) == (2, "")
    assert words in result.stderr
