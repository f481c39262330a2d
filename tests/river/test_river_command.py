"""The command from end to end: the invented reach, real rivers, and what it writes."""

import subprocess
import sys

import calibrate_river
import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread
from river import generated, report
from river.calibration import calibrate
from river.period import EVERYTHING
from river.reach import read_reach
from river.spelling import Hints
from river.study import Settings
from river_cases import uniform


def run(folder, output, *flags):
    assert calibrate_river.main([str(folder), "--output", str(output), *flags]) == 0
    return overall_rmse(output)


def overall_rmse(output):
    table = pd.read_csv(output / "scores.csv").set_index(["gauge", "window"]).loc["all gauges"]
    return table["rmse_m"] if "rmse_m" in table else table["rmse_ft"] * 0.3048


@pytest.mark.slow
def test_without_arguments_it_finds_the_invented_roughness(tmp_path):
    command = [sys.executable, calibrate_river.__file__]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=600)
    assert (done.returncode, done.stderr) == (0, "")
    output = tmp_path / "river_output"
    assert (output / "report.txt").read_text("utf-8") in done.stdout
    roughness = pd.read_csv(output / "roughness.csv")
    assert all(abs(roughness["value"] - list(generated.TRUE_N)) < roughness["half_width"])
    assert all(roughness["half_width"].between(roughness["if_independent"], 3e-4))
    assert overall_rmse(output).tolist() == pytest.approx([generated.NOISE] * 2, rel=0.25)

    levels = pd.read_csv(output / "levels.csv").query("gauge == 'Mill Lane'")
    given = pd.read_csv(output / "generated_reach" / "stage.csv", index_col="datetime")
    assert levels["observed_m"].tolist() == given["Mill Lane stage_m"][levels["time"]].tolist()
    assert all(imread(output / name).std() > 0.05 for name in ("levels.png", "profile.png"))


@pytest.mark.slow
def test_the_mississippi(shared, tmp_path):
    january = ("--fit", "2005-01-02T12:00", "2005-02-01T12:00")
    february = ("--validate", "2005-02-07T12:00", "2005-03-05T12:00")
    rmse = run(shared / "river" / "mississippi", tmp_path, *january, *february, "--cells", "16")
    assert rmse["calibration"] <= 0.195
    assert rmse["validation"] <= 0.12


def test_the_east_fork(shared, tmp_path):
    years = ("--fit", "1979-05-30", "1979-05-30", "--validate", "1980-01-01", "1980-12-31")
    rmse = run(shared / "river" / "east_fork", tmp_path, *years, "--single-zone")
    assert rmse["calibration"] <= 0.024
    assert rmse["validation"] <= 0.012


def test_names_stay_text(folder, tmp_path, capsys):
    names = ["=SUM(1,2)", "007", "$\\x{ 水\x1b[31m$", "@end"]
    files = uniform([5, 30], 0.03, gauges=4)
    files["gauges"] = {"gauge": names, "distance_m": files["stage"].pop("distance_m")[:4]}
    files["stage"]["gauge"] = np.tile(names, 2)
    run(folder(**files), tmp_path, "--cells", "4")
    for table in ("levels", "scores"):
        written = pd.read_csv(tmp_path / f"{table}.csv", dtype=str)["gauge"]
        assert {"'=SUM(1,2)", "007", names[2]} <= set(written)
    assert pd.read_csv(tmp_path / "roughness.csv")["zone"][0] == "'=SUM(1,2) to 007"
    assert "\x1b" not in capsys.readouterr().out


def test_a_fit_that_only_the_finest_grid_found_is_reported(folder):
    reach = read_reach(folder(**uniform([5, 30], 0.03)), Hints())
    found = calibrate(reach, Settings(cells=2), EVERYTHING)
    found.fit.result.discretization_error = None
    assert "the grid's error is unknown" in report.summary(found)


def test_a_refusal_is_one_line(tmp_path, capsys):
    assert calibrate_river.main([str(tmp_path), "--output", str(tmp_path / "out")]) == 1
    assert capsys.readouterr().err.splitlines() == [
        f"error: {tmp_path} has no section_points.csv. docs/river.md describes the files."
    ]


def test_an_edited_pattern_is_not_overwritten(tmp_path, monkeypatch):
    monkeypatch.setattr(generated, "tables", lambda: {"stage": pd.DataFrame({"a": [1]})})
    first = generated.write_reach(tmp_path)
    assert generated.write_reach(tmp_path) == first
    (first / "stage.csv").write_text("mine")
    assert generated.write_reach(tmp_path) != first
    assert (first / "stage.csv").read_text() == "mine"
