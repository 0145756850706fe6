import runpy
from pathlib import Path

import matplotlib
import numpy as np

EXAMPLES = Path(__file__).parents[2] / "examples"


def result_of(name, *arguments):
    return runpy.run_path(str(EXAMPLES / f"{name}.py"))["main"](*arguments)


def assert_first_order(errors):
    errors = np.array(list(errors))
    np.testing.assert_allclose(np.log2(errors[:-1] / errors[1:]), 1, atol=0.1)


def test_the_paper_from_end_to_end(tmp_path):
    matplotlib.use("Agg")
    assert_first_order(result_of("paper_end_to_end", tmp_path / "u.png").values())
    matplotlib.pyplot.close("all")
    assert (tmp_path / "u.png").read_bytes().startswith(b"\x89PNG")


def test_a_group_that_is_not_in_the_paper():
    errors = result_of("own_group")
    assert_first_order(errors["derived"])
    assert_first_order(errors["naive"])
    assert errors["derived"][-1] < errors["naive"][-1] / 1.5


def test_the_kp_scheme_is_consistent_with_the_soliton():
    assert_first_order(result_of("kp_subgroup"))
