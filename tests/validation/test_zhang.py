import numpy as np
import pandas as pd
import pytest

from validation.study import Study
from validation.zhang import counts, errors, limits, theorems

# Root mean square errors by an independent SciPy sum. Rows: expected value, variance, sd, modified
# variance. Columns: m = 10, 50, 200, each for θ = (3, 0.1), (5, 0.3), (8, 0.8).
COMPUTED = [
    [2.3869, 4.6342, 10.0011, 0.9628, 1.8501, 3.9648, 0.322, 0.5993, 1.2547],
    [2.3257, 4.8118, 11.4007, 0.9397, 1.9237, 4.5207, 0.3158, 0.6259, 1.4317],
    [1.8864, 3.5409, 7.4134, 0.7457, 1.3902, 2.8997, 0.2481, 0.4484, 0.9139],
    [1.5946, 3.0931, 6.6694, 0.6433, 1.2348, 2.6437, 0.2156, 0.4004, 0.8367],
]


def failures(study):
    assert study.claims
    return [claim for claim in study.claims if not claim.holds]


def test_zhang_table_3():
    exact, _ = errors.exact_table()
    np.testing.assert_allclose(exact, COMPUTED, rtol=0, atol=5.1e-5)
    # The columns for θ = (8, 0.8) at m = 10 and 200 are printed without fault.
    np.testing.assert_allclose(errors.PRINTED[:, [2, 8]], exact[:, [2, 8]], rtol=0, atol=0.003)


def test_table_3_verdicts(tmp_path):
    errors.run(study := Study("zhang", tmp_path, quick=True))
    assert not failures(study)
    verdicts = pd.read_csv(tmp_path / "table_3.csv")["verdict"].value_counts().to_dict()
    assert verdicts == {"agrees": 18, "differs": 12, "leading digit misread": 6}


@pytest.mark.parametrize("part", [theorems, limits])
def test_the_claims_hold(part, tmp_path):
    part.run(study := Study("zhang", tmp_path, quick=True))
    assert not failures(study)


def test_a_wrong_asymptotic_variance_fails_the_study(tmp_path, monkeypatch):
    right = limits.asymptotic_variance
    monkeypatch.setattr(limits, "asymptotic_variance", lambda *given: 1.3 * right(*given))
    limits.run(study := Study("zhang", tmp_path, quick=True))
    assert [claim.statement[:10] for claim in failures(study)] == ["Theorem 11"]


def test_tables_1_and_2_skip_the_real_data_aloud(tmp_path, monkeypatch, capsys):
    monkeypatch.delenv("BAYESRATE_DATA", raising=False)
    counts.run(study := Study("zhang", tmp_path))
    assert not failures(study)
    assert "BAYESRATE_DATA" in capsys.readouterr().err
    estimates = pd.read_csv(tmp_path / "table_2.csv", index_col="figure")["recomputed"]
    assert estimates[["a", "b"]].tolist() == pytest.approx([0.013357, 0.371902], abs=5e-7)


def test_tables_1_and_2_from_the_real_data(tmp_path, data_dir):
    counts.run(study := Study("zhang", tmp_path))
    assert not failures(study) and not study.skipped
    found = pd.read_csv(tmp_path / "public_data.csv")["claims from 1,000"]
    assert found.tolist() == [402270, 10541, 348, 9, 1]
