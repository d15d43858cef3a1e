import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from published_runs import TABLES
from sensor_sessions import first_order_log, said, write_sensors

import irpipe
from irpipe.campaign import run_campaign
from irpipe.settings.exchanger import PRESETS
from irpipe.studies.campaign.analysis import nominal_flows
from irpipe.studies.campaign.runs import describe, name_units

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

PUBLISHED = TABLES / "campaign.csv"
A, B = 0.1, 1.5
# A CSV file holds seven digits.
CSV = 1e-6
# For a table with no temperatures: water at 23 C, of 997.6 kg/m3 and 4.18 kJ/kg K.
KW_PER_LPM_K = 997.6 * 4.18 / 60_000


def compare(inputs, out, **options):
    report = run_campaign(inputs, out, **options)
    return report, *(pd.read_csv(out / f"{name}.csv") for name in ("runs", "fits", "ratings"))


def compare_table(folder, table, **options):
    table.to_csv(folder / "table.csv", index=False)
    return compare([folder / "table.csv"], folder / "out", **options)


@pytest.fixture(scope="module")
def sessions(tmp_path_factory):
    """Runs with tau = 30 - 1.5 flow, and an effectiveness of 1 / (A flow + B)."""
    folder = tmp_path_factory.mktemp("sessions")
    for name, flow, settings in [
        ("monday", 7.05, {"exchanger": "R3-36"}),
        ("R3-36_12lpm", 11.98, {}),
        ("r3-36 again", 12.03, {}),
        ("R3-60_12lpm", 12.1, {}),
        ("tuesday", 9.0, {}),
    ]:
        log = first_order_log(30 - 1.5 * flow, flow, 28 / (A * flow + B), until_s=600)
        session = write_sensors(folder / name, log, **settings)
        irpipe.run(session, out=session / "results", report=False)
    return folder


def test_all_34_published_lines(tmp_path):
    printed = pd.read_csv(TABLES / "campaign_fits.csv")
    _, runs, fits, _ = compare([PUBLISHED], tmp_path)
    assert (len(runs), len(printed)) == (66, 34)
    assert list(fits)[:6] == list(printed)
    labels = ["response", "against", "group"]
    assert fits[labels][:34].equals(printed[labels])
    # The thesis prints two decimals, from times with more digits than its table.
    for name, tolerance in {"slope": 0.012, "intercept": 0.06, "r2": 0.003}.items():
        assert_allclose(fits[name][:34], printed[name], atol=tolerance)
    assert set(fits.group[34:].str[-4:]) == {"_2in", "_4in"}


def test_an_assumed_inlet_difference_is_stated_and_can_be_given(tmp_path):
    report, _, _, ratings = compare([PUBLISHED], tmp_path)
    assert said(report.warnings, "ASSUME inlets 28 K apart")
    assert "ASSUME" in (tmp_path / "report.html").read_text()
    assert set(ratings.effectiveness_basis) == {"assumed"}

    report, runs, _, _ = compare([tmp_path / "runs.csv"], tmp_path / "b", inlet_difference_K=25)
    assert_allclose(runs.effectiveness, runs.q_steady_kW / (KW_PER_LPM_K * runs.flow_lpm * 25), CSV)
    assert not said(report.warnings, "ASSUME")


def test_the_partly_wetted_runs_are_marked(tmp_path):
    report, runs, _, _ = compare([PUBLISHED], tmp_path)
    assert said(report.warnings, "R4-36_5.5lpm, R4-36_7lpm")
    assert "effectiveness" in runs.set_index("run").outlier_in["R4-36_7lpm"]


def test_results_give_the_curve_the_rating_and_the_lines(tmp_path, sessions):
    report, runs, fits, ratings = compare([sessions], tmp_path)
    assert runs.unit.tolist()[:4] == ["R3-36"] * 3 + ["R3-60"]
    assert runs.nominal_flow_lpm.tolist() == [7, 12, 12, 12, 9]
    rating, effectiveness = ratings.iloc[0], 1 / (A * 9.5 + B)
    # IAPWS gives 999.70 kg/m3 at the inlet, and 4.188 kJ/kg K midway to the outlet, to 2e-4.
    ua_W_K = 999.70 * 4188 * 9.5 / 60_000 * effectiveness / (1 - effectiveness)
    found = rating[["a_per_lpm", "b", "effectiveness", "ua_W_K"]].astype(float)
    assert_allclose(found, [A, B, effectiveness, ua_W_K], rtol=2e-4)
    assert rating.effectiveness_basis == "measured"
    assert fits.group.tolist() == ["R3-36", "R3-36", "12lpm", "12lpm"]
    # t63 is tau to within 0.03 %, and interpolated between rows.
    assert_allclose([fits.slope[0], fits.intercept[0]], [-1.5, 30], rtol=0.002)
    assert said(report.warnings, "unit is not known for tuesday")
    assert said(report.warnings, "none for R3-60")
    page = (tmp_path / "report.html").read_text()
    assert "R3-36 at 12 L/min" in page
    assert "not a certified rating" in page


def test_runs_that_name_no_unit_are_taken_as_one(tmp_path):
    for name, flow in (("slow", 6.0), ("fast", 14.0)):
        log = first_order_log(30 - 1.5 * flow, flow, 28 / (A * flow + B), until_s=600)
        session = write_sensors(tmp_path / name, log)
        irpipe.run(session, out=session / "results", report=False)
    report, _, fits, ratings = compare([tmp_path / "slow", tmp_path / "fast"], tmp_path / "out")
    assert said(report.warnings, "all are taken to be of one")
    assert_allclose([fits.slope[0], ratings.a_per_lpm[0]], [-1.5, A], rtol=0.002)


def run_all(folder, sessions):
    """Each is (name, flow, effectiveness, settings)."""
    for name, flow, effectiveness, settings in sessions:
        log = first_order_log(flow_lpm=flow, rise_K=28 * effectiveness)
        session = write_sensors(folder / "in" / name, log, **settings)
        irpipe.run(session, out=session / "results", report=False)
    return compare([folder / "in"], folder / "out")


def test_a_changed_preset_is_another_unit(tmp_path):
    units = {"short": (0.412, "R4-36"), "long": (0.584, {"preset": "R4-36", "sets": 28})}
    sessions = [
        (f"R4-36 {name} {flow}", flow, 1 / (1 / at_9_5 + A * (flow - 9.5)), {"exchanger": given})
        for name, (at_9_5, given) in units.items()
        for flow in (7, 12)
    ]
    _, runs, _, ratings = run_all(tmp_path, sessions)
    assert ratings.unit.tolist() == ["R4-36", "R4-36 (sets 28)"]
    assert_allclose(ratings.effectiveness, [0.412, 0.584], atol=1e-3)
    assert runs.length_in.isna().tolist() == [False, False, True, True]
    _, again, _, _ = compare([tmp_path / "out" / "runs.csv"], tmp_path / "again")
    assert again.length_in.equals(runs.length_in)


def test_one_coil_is_one_unit_whatever_its_folders_are_called(tmp_path):
    coil = {"exchanger": {"sets": 20, "coil_diameter_mm": 90}}
    names = {"T1-10lpm": 10, "T2-12lpm": 12, "T3-14": 14, "R3-36": 8}
    _, runs, _, _ = run_all(tmp_path, [(n, f, 1 / (A * f + B), coil) for n, f in names.items()])
    assert set(runs.unit) == {"20 sets on 90 mm"}


@pytest.mark.parametrize(
    ("exchangers", "names"),
    [
        ([{"preset": "R3-36", **PRESETS["R3-36"]}, PRESETS["R3-36"]], ["R3-36", "R3-36"]),
        ([PRESETS["R3-36"], {"sets": 14, "coil_diameter_mm": 84.0}], ["R3-36", "R3-36"]),
        (
            [{"sets": 9, "coil_diameter_mm": 50.0, "wall_mm": wall} for wall in (1.0, 2.0, None)],
            [f"9 sets on 50 mm{end}" for end in (" (wall_mm 1.0)", " (wall_mm 2.0)", "")],
        ),
        ([{"arrangement": "parallel"}, {}], ["unnamed (arrangement parallel)", ""]),
    ],
)
def test_a_unit_is_known_by_its_dimensions(exchangers, names):
    units = name_units([describe({"exchanger": given}) for given in exchangers])
    assert [unit.name for unit in units] == names


def test_another_rig_is_rated_at_its_own_flow_and_with_its_own_fluid(tmp_path):
    table = pd.DataFrame({"unit": "oil", "flow_lpm": [0.3, 0.6, 0.9], "effectiveness": 0.45})
    table = table.assign(heat_capacity_kJ_m3K=1700, arrangement="parallel")
    report, runs, _, ratings = compare_table(tmp_path, table)
    # NTU is -ln(1 - 0.9) / 2, and 0.6 L/min of this oil carries 17 W/K.
    assert_allclose([ratings.flow_lpm[0], ratings.ua_W_K[0]], [0.6, 17 * np.log(10) / 2], CSV)
    assert_allclose(runs.ua_W_K[1], ratings.ua_W_K[0], CSV)
    assert "median of the flows tested" in report.tables[-1].rows[0][0]


def test_the_published_table_states_all_that_it_rests_on(tmp_path):
    _, _, fits, _ = compare([PUBLISHED], tmp_path)
    page = (tmp_path / "report.html").read_text()
    for words in ("rated at 9.5 L/min", "water at room temperature", "inlets are 28 K apart"):
        assert words in page
    assert set(fits.query("group == '12lpm'").diameter_in) == {3}


def test_a_run_counts_once_however_it_is_named(tmp_path, sessions):
    session = sessions / "monday"
    _, runs, _, _ = compare(
        [session, session / "results", session / "results/results.nc"], tmp_path
    )
    assert runs.run.tolist() == ["monday"]


def test_inlet_temperatures_in_a_table_need_no_assumption(tmp_path):
    flow = np.array([6.0, 8, 10, 12])
    # Steam tables: 999.78 kg/m3 at 9 C, and 4.1865 kJ/kg K at 17 C.
    heat = 999.78 * 4.1865 / 60_000 * flow * 31 / (A * flow + B)
    table = pd.DataFrame({"flow_lpm": flow, "q_steady_kW": heat, "t63_s": 9, "t86_s": 19})
    table = table.assign(unit="R3-48", cold_in_C=9, hot_in_C=40)
    report, _, _, ratings = compare_table(tmp_path, table, rating_flow_lpm=20)
    assert_allclose(ratings.effectiveness, 1 / (A * 20 + B), rtol=1e-4)
    assert len(report.warnings) == said(report.warnings, "extrapolated") == 1


def test_an_outlier_is_marked_and_stays_in_the_fit(tmp_path):
    flow = np.array([5.5, 7, 9, 10, 12, 14])
    t63_s = 30 - flow + [0.1, -0.1, 6, 0.1, -0.1, 0]
    table = pd.DataFrame({"unit": "R3-36", "flow_lpm": flow, "t63_s": t63_s})
    _, _, fits, _ = compare_table(tmp_path, table)
    assert fits.outliers.tolist() == ["R3-36_9lpm"]
    assert_allclose([fits.slope[0], fits.intercept[0]], np.polyfit(flow, t63_s, 1), CSV)


def test_runs_with_unequal_flows_are_in_no_curve(tmp_path):
    flow = np.array([6.0, 9, 12])
    table = pd.DataFrame({"unit": "R3-36", "flow_lpm": flow, "effectiveness": 1 / (A * flow + B)})
    table = table.assign(hot_flow_lpm=[6, 5, 12])
    table.loc[1, "effectiveness"] = 0.7
    report, _, _, ratings = compare_table(tmp_path, table)
    assert_allclose(ratings.a_per_lpm, A, CSV)
    assert said(report.warnings, "flows differ by over 10 % in R3-36_9lpm")


def test_a_name_stays_text(tmp_path):
    table = pd.DataFrame({"unit": "=<b>{0}</b>", "flow_lpm": [7, 9], "t63_s": [20, 15]})
    _, runs, _, _ = compare_table(tmp_path, table)
    assert runs.unit[0] == "'=<b>{0}</b>"
    assert "<b>{0}" not in (tmp_path / "out" / "report.html").read_text()


def test_the_published_logs_have_the_flows_in_their_names():
    last = pd.read_csv(TABLES / "sensor_log.csv").query("time_s == 200")
    named = last.run.str.extract(r"_(.*)lpm")[0].astype(float)
    assert nominal_flows(last.flow_lpm.values).tolist() == named.tolist()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("unit,t63_s\nR3-36,12\n", "not a table of runs"),
        ("unit,flow_lpm,t63_s\nR3-36,9,12\nR3-36,7,1x\nR3-36,5,20\n", "line 3: t63_s is '1x'"),
        ("unit,flow_lpm,effectiveness\nR3-36,9,42\n", "from 0 to 1"),
    ],
)
def test_a_bad_table_is_refused_and_nothing_is_written(tmp_path, text, words):
    (tmp_path / "table.csv").write_text(text)
    with pytest.raises(irpipe.InputError, match=words):
        run_campaign([tmp_path / "table.csv"], tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_other_bad_input_is_refused(tmp_path, sessions):
    not_run = write_sensors(tmp_path / "new", first_order_log())
    (tmp_path / "empty").mkdir()
    run_campaign([PUBLISHED], tmp_path / "first")
    for inputs, out, options, words in [
        ([tmp_path / "nowhere"], tmp_path / "out", {}, "no such folder"),
        ([tmp_path / "empty"], tmp_path / "out", {}, "no results.nc"),
        ([not_run], tmp_path / "out", {}, "no results yet"),
        ([PUBLISHED], tmp_path / "out", {"rating_flow_lpm": 0}, "should be over 0"),
        ([PUBLISHED], sessions / "monday" / "results", {}, "holds a run's results"),
        ([tmp_path / "first" / "runs.csv"], tmp_path / "first", {}, "which is an input"),
    ]:
        with pytest.raises(irpipe.InputError, match=words):
            run_campaign(inputs, out, **options)
