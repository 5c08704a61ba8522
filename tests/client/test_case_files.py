import h5py
import numpy as np
import pytest

import isofront
from isofront import InputError, Settings, read_case, read_settings, slider_grid
from isofront.readers.matrices import read_matrix
from isofront.readers.provenance import provenance_of
from isofront.readers.tables import read_numbers
from isofront_planning.cases import parse_dose_gy
from isofront_solver import open_backend
from tests.support.cases import rtstruct, save, small_case, sphere

CASE = """structures = 'export\\rs.dcm'
dose_rate_gy_per_min = 2.5
gamma_angle_deg = 110
isocentres_mm = [[0, 0, 1], [1, 0, -1]]
sliders = [[0.2, 1]]
seed = 4
[[weights]]
ring = 0.5
beam_on = 0.01
[[target]]
name = "Tumör"
prescription_gy = "1250 cGy"
max_dose_gy = 25
[[oar]]
name = "nerve"
limit_gy = 8
"""
MATRIX = np.random.default_rng(0).random((3, 48)).round(4)
ORDER = "isocentre, sector, collimator"


@pytest.fixture
def case_file(tmp_path):
    (tmp_path / "export").mkdir()
    save(
        rtstruct([("Tumör", sphere(5)), ("Nerve", sphere(2, (9, 0, 0)))]),
        tmp_path / "export/rs.dcm",
    )
    (tmp_path / "case.toml").write_text(CASE)
    return tmp_path / "case.toml"


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"]
)
def test_a_case_file_however_it_was_saved(case_file, encoding, newline):
    case_file.write_bytes(CASE.replace("\n", newline).encode(encoding))
    case = read_case(case_file)
    settings = read_settings(case_file)
    target = case.targets[0]
    assert (target.name, target.prescription_gy, target.max_dose_gy, case.organs[0].limit_gy) == (
        "Tumör",
        12.5,
        25,
        8,
    )
    assert (case.dose_rate_gy_per_min, case.gamma_angle_deg, case.isocentres_mm.shape) == (
        2.5,
        110,
        (2, 3),
    )
    assert (settings.weights[0].s_ld, settings.weights[1].vector, settings.seed) == (
        0.2,
        (1, 0.5, 0, 0.01),
        4,
    )


def test_a_guessed_code_page_is_never_silent(case_file):
    def guesses():
        return [w for w in provenance_of(read_case(case_file)).warnings if "Windows-1252" in w]

    assert not guesses()
    protocol = case_file.with_name("ours.toml")
    protocol.write_bytes('name = "Протокол"'.encode("cp1251"))
    case_file.write_bytes(('protocol = "ours.toml"\n' + CASE).encode("cp1252"))
    assert [warning.split()[0] for warning in guesses()] == ["case.toml", "ours.toml"]


def test_a_case_file_pasted_from_a_page(case_file):
    case_file.write_text(CASE.replace(" = ", "\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}"))
    assert read_case(case_file).targets[0].prescription_gy == 12.5


def test_a_quoted_version_is_named(case_file):
    case_file.write_text('version = "1"\n' + CASE)
    with pytest.raises(InputError, match="version: Write it as a number"):
        read_case(case_file)


@pytest.mark.parametrize(
    "text",
    [
        "# Exported from the planning system on 2026-01-02\nmm,dose\n-1.5,0.25\n1.5,0.5",
        "mm,dose,remark\n-1.5,0.25,checked\n1.5,0.5,",
        "mm;dose\n\N{MINUS SIGN}1,5;0,25\n1,5;0,5",
    ],
)
def test_a_profile_however_it_was_written(tmp_path, text):
    (tmp_path / "x.csv").write_text(text)
    assert read_numbers(tmp_path / "x.csv", columns=2).tolist() == [[-1.5, 0.25], [1.5, 0.5]]


def test_a_flag_changes_one_dose_and_keeps_the_rest(case_file):
    (target,) = read_case(case_file, {"tumör": "13"}).targets
    assert (target.prescription_gy, target.max_dose_gy) == (13, 25)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("limit_gy", "limit", "oar #1 limit: This key is not known"),
        ("= 8", "= 8,5", "line 16"),
        ("rs.dcm", "x.dcm", "does not exist"),
        ("= 8", "= -8", "positive"),
    ],
)
def test_a_faulty_case_file_names_the_place(case_file, old, new, message):
    case_file.write_text(CASE.replace(old, new))
    with pytest.raises(InputError, match=message):
        read_case(case_file)


@pytest.mark.parametrize("text", ["12.5", "12,5", " 12,5 Gy", "12.5gy", "1250 cGy", "1250CGY"])
def test_doses_as_they_are_typed(text):
    assert parse_dose_gy(text, "T") == 12.5


@pytest.mark.parametrize("text", ["", "nan", "inf", "12 mGy", "1,250 cGy", "1.250 cGy", "1,250"])
def test_unclear_doses_are_refused(text):
    with pytest.raises(InputError, match="The dose of 'T'"):
        parse_dose_gy(text, "T")


@pytest.mark.parametrize("heading", ["", "Dose rates\n\n", "sep=;\n", "numbers"])
@pytest.mark.parametrize(
    ("separator", "mark"),
    [("\t", "."), (",", "."), (", ", "."), (";", ","), ("  ", "."), (" ", ","), ("\t", ",")],
)
def test_a_matrix_however_it_was_saved(separator, mark, heading, tmp_path):
    heading = separator.join(map(str, range(48))) + "\n" if heading == "numbers" else heading
    rows = "".join(
        separator.join(str(v).replace(".", mark) for v in row) + separator + "\r\n"
        for row in MATRIX
    )
    (tmp_path / "m.txt").write_bytes((heading + rows + "\r\n").encode("utf-16"))
    np.testing.assert_array_equal(read_matrix(tmp_path / "m.txt", ORDER), MATRIX)


def test_a_matrix_needs_its_column_order_and_whole_rows(tmp_path):
    np.savetxt(path := tmp_path / "m.txt", MATRIX)
    assert (
        read_matrix(path, "isocenter collimator sector")[0, 24 + 3 * 5 + 2]
        == MATRIX[0, 24 + 8 * 2 + 5]
    )
    with pytest.raises(InputError, match="column_order"):
        read_matrix(path, "")
    path.write_text(path.read_text()[:-300])
    with pytest.raises(InputError, match="line 3, has 36 values"):
        read_matrix(path, ORDER)


@pytest.mark.slow
def test_the_sector_duration_instance_reaches_its_reference_optima(data, tmp_path):
    parts = [
        ("tumor", "target", 12),
        ("ring", "ring", 12),
        ("OAR1", "oar", 15),
        ("OAR2", "oar", 11.5),
    ]
    (path := tmp_path / "case.toml").write_text(
        'column_order = "isocentre, collimator, sector"\n'
        + "".join(f"[[weights]]\nring = 0.4\nbeam_on = {w}\n" for w in (0.001, 0.01, 0.1))
        + "".join(
            f'[[matrix]]\nname = "{n}"\nrole = "{role}"\ndose_gy = {gy}\n'
            f'file = "{data}/sector-duration/doseRateMatrix_{n}.txt"\n'
            for n, role, gy in parts
        )
    )
    result = isofront.plan(read_case(path), read_settings(path))
    assert [plan.objective for plan in result.plans] == pytest.approx(
        [0.0153689, 0.1126982, 0.5263158], rel=0.005
    )
    assert [plan.metrics.beam_on_min for plan in result.plans] == pytest.approx(
        [59.04, 31.58, 12.51], rel=0.02
    )
    assert result.plans[0].metrics.selectivity is None
    assert "were not computed" in result.summary.warnings[0]


@pytest.mark.slow
def test_our_own_kernels_sent_back_give_the_same_metrics(tmp_path):
    settings = Settings(slider_grid(1))
    organs = small_case().organs[:1]
    modelled = isofront.plan(small_case(organs=organs), settings)
    isofront.export(modelled, modelled.plans[0], "kernels", tmp_path / "k.h5")
    imported = isofront.plan(
        small_case(organs=organs, kernels=isofront.read_kernels(tmp_path / "k.h5")), settings
    )
    ours = modelled.plans[0].metrics
    theirs = imported.plans[0].metrics
    assert (theirs.coverage, theirs.selectivity) == pytest.approx(
        (ours.coverage, ours.selectivity), abs=0.01
    )
    assert theirs.columns() == pytest.approx(ours.columns(), rel=0.04)


def test_kernels_written_by_another_program(tmp_path):
    rates = np.random.default_rng(0).random((2, 8, 3, 4, 5, 6))
    with h5py.File(path := tmp_path / "k.h5", "w") as file:
        file.create_dataset("rates_gy_per_min", data=rates, compression="gzip")
        file.update(
            {"isocentres_mm": np.zeros((2, 3)), "origins_mm": [1, 2, 3], "spacing_mm": [1, 2, 0.5]}
        )
    found = isofront.read_kernels(path).rates(
        open_backend("cpu"), np.array([[3.5, 8, 3.5], [99, 0, 0]])
    )
    np.testing.assert_allclose(
        found.T, [rates[..., 1, 3, 2:4].mean(axis=-1).ravel(), np.zeros(48)], rtol=1e-5
    )
    path.write_bytes(path.read_bytes()[:-2000])
    with pytest.raises(InputError, match="truncated"):
        isofront.read_kernels(path)


def test_a_spreadsheet_error_is_not_taken_for_a_comment(tmp_path):
    (tmp_path / "m.csv").write_text("# Rates\n#DIV/0!" + ",1" * 23 + "\n1" + ",1" * 23)
    with pytest.raises(InputError, match="line 2, column 1: '#DIV/0!' is not a number"):
        read_matrix(tmp_path / "m.csv", ORDER)


def test_a_name_in_another_code_page_is_blamed_on_the_encoding(case_file):
    case_file.write_bytes(CASE.replace("Tumör", "Опухоль").encode("cp1251"))
    with pytest.raises(InputError, match="save it as UTF-8"):
        read_case(case_file)


def test_kernels_stay_whole_where_a_file_that_is_open_cannot_be_replaced(tmp_path):
    rates = np.random.default_rng(1).random((1, 8, 3, 2, 2, 2), np.float32)
    origin = np.zeros((1, 3))
    path = tmp_path / "k.h5"
    isofront.write_kernels(path, isofront.Kernels(origin, rates, origin, np.ones(3)))
    with pytest.raises(PermissionError):
        isofront.write_kernels(path, isofront.read_kernels(path))
    np.testing.assert_array_equal(isofront.read_kernels(path).rates_gy_per_min, rates)
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.not_on_windows
def test_kernels_behind_an_external_link_and_written_over_themselves(tmp_path):
    rates = np.random.default_rng(0).random((1, 8, 3, 2, 2, 2), np.float32)
    with h5py.File(tmp_path / "rates.h5", "w", userblock_size=512) as file:
        file["rates"] = rates
    with h5py.File(path := tmp_path / "k.h5", "w") as file:
        file["decoy"] = np.ones(5000, np.float32)
        file["rates_gy_per_min"] = h5py.ExternalLink("rates.h5", "rates")
        file.update({"isocentres_mm": [[0, 0, 0]], "origins_mm": [0, 0, 0], "spacing_mm": [1] * 3})
    for _ in range(3):
        np.testing.assert_array_equal(isofront.read_kernels(path).rates_gy_per_min, rates)
        isofront.write_kernels(path, isofront.read_kernels(path))
