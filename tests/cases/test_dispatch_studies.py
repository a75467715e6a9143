import re

import pyomo.environ as pyo
import pytest

from cases import day_ahead, ieee, load_step, nodal_prices, textbook


@pytest.mark.parametrize("name", textbook.SYSTEMS)
def test_textbook_systems_reach_their_published_optima(name):
    model = textbook.build(textbook.SYSTEMS[name])
    pyo.assert_optimal_termination(pyo.SolverFactory("dana").solve(model))
    assert pyo.value(model.cost) == pytest.approx(textbook.SYSTEMS[name].published_cost, rel=1e-7)


def test_the_studies_print_their_costs(capsys):
    textbook.main()
    ieee.main(["case14"])
    printed = capsys.readouterr().out
    assert printed.count("8194.356") == 2
    assert printed.count("7642.59") == 4


def test_the_day_ahead_study_agrees_with_ipopt(capsys):
    day_ahead.main()
    printed = capsys.readouterr().out
    assert float(re.search(r"relative difference of (\S+)\.", printed)[1]) < 1e-6
    assert float(re.search(r"batteries save (\S+)\.", printed)[1]) > 0


def test_nodal_prices_part_as_the_load_grows(capsys, tmp_path):
    nodal_prices.main(tmp_path / "map.png")
    printed = capsys.readouterr().out
    assert re.search(r"^ +500( +10\.00){5} +0\.00$", printed, re.M)
    assert re.search(r"^ +1,000 +16\.98 +26\.38 +30\.00 +39\.94 +10\.00 +14,957", printed, re.M)
    assert re.search(r"One more MW at bus 3 costs 39\.94, and its LMP is 39\.94", printed)
    assert (tmp_path / "map.png").exists()


def test_a_warm_start_about_halves_the_rounds_after_a_load_step(capsys):
    load_step.main()
    assert float(capsys.readouterr().out.split()[-1]) <= 0.55
