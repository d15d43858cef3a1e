"""Campaigns of rigs that are not drains."""

import numpy as np
import pandas as pd
import pytest
import yaml
from command_line import irpipe_command
from heated_series import fit_errors, write_series
from sensor_sessions import first_order_log
from solved_harps import plain_harp

import irpipe
from irpipe._common.notes import Notes
from irpipe.campaign import run_campaign
from irpipe.studies.campaign.nusselt import nusselt_fits
from irpipe.studies.campaign.runs import Run

TUBE = {"kind": "tube", "sets": 10, "length_mm": 4000, "inner_mm": 8, "wall_mm": 1}


@pytest.mark.slow
def test_five_heated_runs_give_the_true_nusselt_numbers(tmp_path):
    sessions = write_series(0, tmp_path)
    assert irpipe_command("run", *sessions, "--no-report").status == 0
    ran = irpipe_command("campaign", tmp_path, "--out", tmp_path / "all")
    assert (ran.status, ran.err) == (0, "")
    assert np.abs(fit_errors(sessions, tmp_path / "all")).max() < 0.05
    page = (tmp_path / "all" / "report.html").read_text(encoding="utf-8")
    assert "Correlation for a plain tube" in page
    for words in ("ffectiveness", "28 K", "9.5 L/min"):
        assert words not in ran.out + page
    # Its own table of runs, given again, is not taken for a drain's.
    run_campaign([tmp_path / "all" / "runs.csv"], tmp_path / "again")
    assert pd.read_csv(tmp_path / "again" / "runs.csv")["effectiveness"].isna().all()


@pytest.mark.slow
def test_the_branches_shares_are_gathered_against_the_total_flow(tmp_path):
    for name, shares in (("even", [1, 1, 1, 1]), ("uneven", [2, 1, 1, 1])):
        session = plain_harp(shares).filmed(tmp_path / name)
        irpipe.run(session, out=session / "results", report=False)
    run_campaign([tmp_path], tmp_path / "all")
    table = pd.read_csv(tmp_path / "all" / "branches.csv")
    assert table["flow_share"].tolist() == pytest.approx([0.25] * 4 + [0.4] + [0.2] * 3, abs=0.02)
    assert table.groupby("run")["flow_lpm"].transform("sum").tolist() == pytest.approx(
        table["total_flow_lpm"].tolist(), rel=1e-5
    )
    assert pd.read_csv(tmp_path / "all" / "steady_sets.csv").groupby(["run", "branch"]).ngroups == 8
    assert pd.read_csv(tmp_path / "all" / "runs.csv")["effectiveness"].isna().all()
    assert "Total flow (L/min)" in (tmp_path / "all" / "report.html").read_text(encoding="utf-8")


def heated_run(reynolds, nusselt, bore_mm=10.0):
    """Twenty sets of 50 mm, with a Prandtl number of 1."""
    sets = {"branch": "tube", "position_mm": np.arange(25.0, 1000, 50), "length_mm": 50.0}
    sets |= {"reynolds": reynolds, "prandtl": 1.0, "nusselt": nusselt}
    columns = {name: np.broadcast_to(values, 20) for name, values in sets.items()}
    return Run(f"Re {reynolds}", "", "tube", bore_mm=bore_mm, sets=columns)


def test_the_entry_length_is_left_out_and_each_regime_has_its_own_fit():
    # With a bore of 30 mm the flow develops over twelve of the twenty sets.
    entry = np.where(np.arange(20) < 12, 1.5, 1.0)
    runs = [heated_run(re, 0.023 * re**0.8 * entry, 30) for re in (1e4, 2e4, 4e4)]
    runs += [heated_run(re, 4.36 * entry, 30) for re in (200, 400)] + [heated_run(2000, 9.0, 30)]
    turbulent, laminar, developing = nusselt_fits(runs, notes := Notes())
    assert (turbulent.at(1), turbulent.line.slope) == pytest.approx((0.023, 0.8))
    assert [point.sets for point in laminar.points] == [14, 8]
    assert (developing.regime, developing.line.points) == ("laminar, developing", 0)
    assert any("still developing at the end of the tube in Re 2000" in w for w in notes.warnings)


def test_a_fit_through_unsure_runs_says_so():
    runs = [heated_run(re, 50.0) for re in (1e4, 2e4, 4e4)]
    for run, limit in zip(runs, (20.0, 5.0, 5.0), strict=True):
        run.sets["nusselt_uncertainty"] = np.full(20, limit)
    nusselt_fits(runs, notes := Notes())
    [warning] = notes.warnings
    assert "of Re 10000.0 are uncertain by over 25%" in warning


def sensor_runs(folder, exchanger, hot):
    for flow in (6, 8, 12):
        (session := folder / f"at-{flow}").mkdir()
        log = first_order_log(flow_lpm=flow, rise_K=60 / flow)
        log = log.drop(columns=[name for name in log if name.startswith("hot")])
        log.assign(**hot).to_csv(session / "log.csv", index=False)
        settings = {"pipeline": "sensors", "exchanger": exchanger}
        (session / "session.yaml").write_text(yaml.safe_dump(settings))
        irpipe.run(session, out=session / "results", report=False)
    return folder


@pytest.mark.parametrize(
    ("exchanger", "hot", "rated_at"),
    [
        ("R4-36", {}, [9.5]),
        (None, {}, []),
        (TUBE, {}, []),
        (TUBE, {"room_C": 40}, []),
        (TUBE | {"exchanges_with": "source"}, {}, []),
        (TUBE | {"exchanges_with": "source"}, {"hot_in_C": 40}, [8]),
    ],
)
def test_only_a_drain_is_given_a_drains_conventions(tmp_path, exchanger, hot, rated_at):
    report = run_campaign([sensor_runs(tmp_path, exchanger, hot)], tmp_path / "all")
    assert pd.read_csv(tmp_path / "all" / "ratings.csv")["flow_lpm"].tolist() == rated_at
    assert any("28 K" in text for text in report.warnings) == (exchanger == "R4-36")
    assert len(pd.read_csv(tmp_path / "all" / "fits.csv")) == 2
