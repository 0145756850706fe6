import pytest

import pdisc
from pdisc import paper


def test_the_tables_agree_with_the_paper_but_for_four_entries():
    entries = paper.mean_errors() + paper.near_singularity()
    others = {
        (e.scheme, e.corner, e.step): (e.comparison, e.error)
        for e in entries
        if e.comparison != "agrees"
    }
    assert len(entries) == 16
    assert others == {
        ("standard", 1, 0.1): ("differs", pytest.approx(0.240, abs=5e-4)),
        ("invariant", 1, 0.1): ("differs", pytest.approx(0.0433, abs=5e-5)),
        ("standard", 0.85, 0.01): ("differs", None),
        ("invariant", 0.85, 0.01): ("last digit", pytest.approx(0.6792, abs=5e-5)),
    }


@pytest.mark.parametrize("solution", ["rational", "exponential"])
def test_the_invariant_scheme_is_the_better_on_the_other_solutions(solution):
    for table in (paper.mean_errors(solution), paper.near_singularity(solution)):
        for standard, invariant in zip(table[:4], table[4:], strict=True):
            assert standard.error > 2.5 * invariant.error
            assert standard.printed is standard.comparison is None


def test_bad_arguments():
    with pytest.raises(pdisc.InputError, match="secant"):
        paper.near_singularity("secnt")
    with pytest.raises(pdisc.InputError, match="step"):
        paper.solve("invariant", 1, 0)
