"""What the plots and the table of methods show."""

import numpy as np
import pytest

import pyomo_dana as dana
from pyomo_dana.report.methods import methods_table

NAMES = ["$\\bad{$", "_hidden", "wind"]
PROBLEM = dana.DispatchProblem.quadratic(
    c2=[0.25, 0.75, 2], c1=0.5, lower=[0.2, 2.5, 1.5], upper=[1, None, 4], demand=6, names=NAMES
)


@pytest.fixture(scope="module")
def results():
    return dana.compare_methods(PROBLEM, ["dana", "dgd", "admm"], graph="path")


def test_the_table_has_each_methods_rounds_or_its_reason(results):
    lines = methods_table(results).splitlines()
    assert f" {results['admm'].rounds} " in lines[4] and "optimal" in lines[4]
    assert "does not apply" in lines[3] and lines[-1].startswith("dgd: ignores limits")


def test_input_that_no_method_takes_is_an_error():
    with pytest.raises(dana.InputError, match="lacks wind"):
        dana.compare_methods(PROBLEM, graph=[(0, 1)])


def test_convergence_is_drawn_against_rounds(results, tmp_path):
    figure = dana.plot_convergence(
        dict(zip(NAMES, results.values(), strict=True)), tmp_path / "a.png"
    )
    _, admm = figure.axes[0].lines
    assert admm.get_xdata()[-1] == results["admm"].rounds
    assert admm.get_ydata()[0] > 1e-2 and admm.get_ydata()[-1] < 1e-7
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_the_dispatch_is_drawn_against_limits_and_price(results, tmp_path):
    top, bottom = dana.plot_dispatch(results["dana"], tmp_path / "a.svg").axes
    assert [line.get_xdata().tolist() for line in top.lines] == [[1], [0], [2]]
    marginal = np.concatenate([line.get_ydata() for line in bottom.lines])
    assert marginal == pytest.approx([5.75, 1, 6.5], abs=1e-5)
    assert bottom.collections[0].get_segments()[0][0, 1] == pytest.approx(5.75)


def test_links_are_drawn_by_weight(tmp_path):
    design = dana.design_weights([NAMES[:2], NAMES[1:]], [1, 2, 9])
    drawn = dana.plot_weights(design, tmp_path / "a.pdf").axes[0].collections[1].get_array()
    assert drawn.tolist() == pytest.approx(-design.laplacian.diagonal(1))


def test_there_is_no_plot_of_nothing():
    failed = dana.solve(dana.DispatchProblem.quadratic(c2=[1, 1], upper=1, demand=5))
    for plot in (dana.plot_dispatch, dana.plot_convergence, dana.plot_weights, dana.lyapunov):
        with pytest.raises(dana.InputError):
            plot(failed)
