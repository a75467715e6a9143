"""``dana weights``."""

import json
from pathlib import Path

import numpy as np
import pytest


def test_the_printed_weights_have_the_printed_epsilon(command):
    run = command(
        "weights", "case14", "--sdp-solver", "scs", "--bound", "--json", "--plot", "w.png"
    )
    record = json.loads(run.out)
    nodes = sorted({node for link in record["links"] for node in link[:2]})
    laplacian = np.zeros((5, 5))
    for first, second, weight in record["links"]:
        row = np.eye(5)[nodes.index(first)] - np.eye(5)[nodes.index(second)]
        laplacian += weight * np.outer(row, row)
    epsilon = abs(1 - np.linalg.eigvalsh(laplacian)[1:] ** 2).max()
    assert record["bound_two_hops"] <= record["epsilon"] == pytest.approx(epsilon)
    assert record["sdp_solver"] == "scs" and Path("w.png").exists()


def test_a_table_of_units_on_a_shape(command):
    Path("units.csv").write_text("name,c2,c1,pmin,pmax\na,1,1,0,9\nb,2,1,0,9\nc,0,1,0,9\n")
    words = "weights", "units.csv", "--demand", 5, "--graph", "path"
    run = command(*words)
    assert run.status == 0 and "3 units, 2 links" in run.out and "1.732" in run.out
    refused = command(*words, "--method", "dana-d")
    assert refused.status == 2 and "those of c." in refused.err


def test_rules_that_coincide_are_listed_once(command):
    Path("units.csv").write_text("name,c1,pmax\na,1,9\nb,2,9\n")
    run = command("weights", "units.csv", "--demand", 5)
    assert run.out.count("uniform") == 1 and "2 units, 1 link," in run.out


@pytest.mark.parametrize("solver", ["clarabel", "scs"])
def test_designed_weights_take_no_more_rounds_than_metropolis(command, solver):
    designed, plain = (
        json.loads(command("solve", "case118", "--json", *flags).out)
        for flags in (["--sdp-solver", solver], ["--weights", "metropolis"])
    )
    assert designed["cost"] == pytest.approx(125947.872679, rel=1e-8)
    assert designed["rounds"] <= plain["rounds"]
