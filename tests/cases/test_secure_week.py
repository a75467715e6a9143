"""The full study runs, over a few hours."""

import pandas as pd
import pytest

from cases import secure_week


@pytest.mark.filterwarnings("ignore::pyomo_dana.DispatchWarning")
def test_it_holds_its_reserve_and_writes_its_files(tmp_path, capsys):
    secure_week.main(str(tmp_path), hours=4)
    assert "status    optimal" in capsys.readouterr().out
    held = pd.read_excel(tmp_path / "week.xlsx", "reserves").groupby("period").reserve_mw.sum()
    assert held.tolist() == pytest.approx([secure_week.RESERVE_MW] * 4)
    assert {path.name for path in tmp_path.iterdir()} == {"week.xlsx", "week.png", "map.png"}
