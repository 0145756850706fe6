import runpy
from pathlib import Path

import matplotlib


def test_an_accelerating_frame_does_not_change_merging_vortices(tmp_path):
    matplotlib.use("Agg")
    main = runpy.run_path(str(Path(__file__).parents[2] / "examples/merging_vortices.py"))["main"]
    defects = main(tmp_path / "vortices.png", cells=48)
    matplotlib.pyplot.close("all")
    assert defects["frame"] < 1e-12 and defects["fixed mesh"] > 1e-4
    assert (tmp_path / "vortices.png").read_bytes().startswith(b"\x89PNG")
