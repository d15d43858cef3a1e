"""What the example sessions of the other rigs write, and their charts."""

import html
import shutil

import pandas as pd
import pytest

import irpipe
from irpipe.studies.evaporator import stages as evaporator
from irpipe.studies.layouts import find_logs
from irpipe.studies.shell_and_tube import stages as shell_and_tube
from irpipe.studies.storage import stages as storage

RIG_CHARTS = (*storage.CHARTS, *shell_and_tube.CHARTS, *evaporator.MEASURED, *evaporator.MODELLED)
RIGS = {
    "storage": ("balance.csv", "time_s,phase,phase_time_s,power_kW,", storage.CHARTS),
    "shell-and-tube": (
        "runs.csv",
        "run,q_cold_kW,q_hot_kW,closure,lmtd_K,u_kW_m2K,",
        shell_and_tube.CHARTS,
    ),
    "evaporator": (
        "runs.csv",
        "test,air_kW,sensible_kW,latent_kW,refrigerant_kW,closure,superheat_a_K,superheat_b_K,",
        evaporator.MEASURED,
    ),
    "evaporator-model": (
        "runs.csv",
        "test,predicted_kW,predicted_sensible_kW,predicted_latent_kW,measured_kW,",
        evaporator.MODELLED,
    ),
}


@pytest.fixture(params=RIGS)
def rig(request):
    return request.param


def test_each_example_writes_its_table_and_only_its_own_charts(tmp_path, fixtures, rig):
    file, first_columns, charts = RIGS[rig]
    irpipe.run(fixtures / rig, out=tmp_path / "out")
    assert (tmp_path / "out" / file).read_text().startswith(first_columns)
    results = irpipe.open_results(tmp_path / "out")
    assert tuple(chart for chart in RIG_CHARTS if chart(results)) == charts
    page = html.unescape((tmp_path / "out/report.html").read_text(encoding="utf-8"))
    assert all(chart(results).title in page for chart in charts)


def test_two_rows_in_a_spreadsheet_of_any_name_still_make_a_report(tmp_path, fixtures, rig):
    shutil.copy(fixtures / rig / "session.yaml", tmp_path)
    pd.read_csv(fixtures / rig / "log.csv")[:2].to_excel(tmp_path / "Week 3.xlsx", index=False)
    assert find_logs(tmp_path) == [tmp_path / "Week 3.xlsx"]
    irpipe.run(tmp_path, out=tmp_path / "out")
    assert len(pd.read_csv(tmp_path / "out" / RIGS[rig][0])) == 2
    assert (tmp_path / "out/report.html").exists()
