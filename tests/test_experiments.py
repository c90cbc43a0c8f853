import subprocess
import sys
from pathlib import Path


def test_the_quick_mode_prints_the_tables_and_draws_the_figures(tmp_path):
    command = [sys.executable, Path(__file__).parents[1] / "benchmarks" / "paper", "--quick"]
    printed = subprocess.check_output([*command, "-o", tmp_path], encoding="utf-8")
    rows = {
        cells[1].strip(): cells[2:-1]
        for line in printed.splitlines()
        if len(cells := line.split("|")) > 1
    }
    assert rows["Best entry"][1].strip() == "1400 / 500 / 100"
    assert [cell.strip() for cell in rows["Recovered"][2:]] == ["100.0%", "100.0%"]
    assert rows["Wrong in T1 / T2 / df"][-1].strip() == "0 / 0 / 0"
    assert len(list(tmp_path.glob("*.png"))) == 4
