import dataclasses
import json
import os
import pickle
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray

import pdisc

X, Y = np.linspace(1, 1.2, 12) ** 2, np.linspace(0.5, 0.2, 9)
EXACT = pdisc.solutions.general("x^2", "exp(y)")
UNIT = np.linspace(0, 1, 21)
CELLS = np.linspace(0, 0.1, 88).reshape(11, 8)


def own_scheme():
    return pdisc.Scheme.from_pde("u_xy = a*u + b + c", a=CELLS, b="x*y", c=0.1)


RUNS = {
    "march": lambda: pdisc.march(X, Y, EXACT, scheme="lattice", corner="top-right", every=(2, 3)),
    "batch": lambda: pdisc.closed_form(
        UNIT, UNIT, lambda x, y: np.array([[1], [5]]) + 0 * x, on_breakdown="mask"
    ),
    "relax": lambda: pdisc.relax(X, Y, EXACT, sweeps=3, initial=EXACT(X[:, None], Y)),
    "solve_bvp": lambda: pdisc.solve_bvp(X, Y, EXACT, tol=1e-9),
    "own": lambda: pdisc.march(X, Y, "x + y", scheme=own_scheme()),
}


@pytest.fixture
def saved(tmp_path):
    path = tmp_path / "result.npz"
    RUNS["march"]().save(path)
    return path


def rewrite(path, **changes):
    with np.load(path) as file:
        entries = {**file, **changes}
    np.savez(path, **{name: value for name, value in entries.items() if value is not None})


def contents(solution):
    fields = {f.name: getattr(solution, f.name) for f in dataclasses.fields(solution)}
    problem = fields.pop("_problem")
    fields["problem"] = {f.name: getattr(problem, f.name) for f in dataclasses.fields(problem)}
    if problem.scheme.name == "given":
        fields["problem"]["scheme"] = (problem.scheme.equations, problem.scheme.parameters)
    return fields


@pytest.mark.parametrize("name", RUNS)
def test_round_trip(tmp_path, name):
    solution = RUNS[name]()
    solution.save(str(tmp_path / "result"))
    assert os.listdir(tmp_path) == ["result"]
    loaded = pdisc.load(tmp_path / "result")
    np.testing.assert_equal(contents(loaded), contents(solution))
    np.testing.assert_equal(loaded.error_estimate(), solution.error_estimate())


def test_plain_numpy_has_enough_to_repeat_the_run(saved):
    with np.load(saved, allow_pickle=False) as file:
        entries = dict(file)
    run = json.loads(entries["run"].item())
    again = getattr(pdisc, run["solver"])(
        entries["mesh_x"],
        entries["mesh_y"],
        pdisc.Edges(top=entries["edge_top"], right=entries["edge_right"]),
        **{name: run[name] for name in ("scheme", "corner", "every")},
        **run["options"],
    )
    assert entries["format_version"] == 1
    assert np.array_equal(again.u, entries["u"])


@pytest.mark.parametrize("name", RUNS)
def test_version_1_stays_readable(name):
    """These files must never be written again."""
    old, new = pdisc.load(Path(__file__).parent / "version_1" / f"{name}.npz"), RUNS[name]()
    np.testing.assert_allclose(old.u, new.u, rtol=1e-8)
    np.testing.assert_allclose(old.x, new.x)
    np.testing.assert_allclose(old.error_estimate(), new.error_estimate(), rtol=0.1, atol=1e-6)
    assert (old.success, old.sweeps) == (new.success, new.sweeps)
    assert (old.blow_up is None) == (new.blow_up is None)


@pytest.mark.parametrize("fault", [KeyboardInterrupt, OSError])
def test_a_failed_write_leaves_the_old_file(saved, monkeypatch, fault):
    def fail_midway(file, **entries):
        file.write(b"PK half")
        raise fault

    before = saved.read_bytes()
    monkeypatch.setattr(np, "savez", fail_midway)
    with pytest.raises(fault):
        RUNS["relax"]().save(saved)
    assert saved.read_bytes() == before
    assert os.listdir(saved.parent) == [saved.name]


def test_saving_again_keeps_links_and_permissions(saved):
    link = saved.with_name("link.npz")
    link.symlink_to(saved)
    saved.chmod(0o600)
    RUNS["relax"]().save(link)
    assert link.is_symlink() and saved.stat().st_mode & 0o777 == 0o600
    assert pdisc.load(saved).sweeps == 3


def test_places_that_cannot_be_written(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for path in (tmp_path, tmp_path / "absent" / "result.npz", tmp_path / "pipe"):
        with pytest.raises(OSError) as caught:
            RUNS["march"]().save(path)
        assert caught.value.filename == str(path)


def test_no_damaged_byte_goes_unnoticed(tmp_path):
    path, solution = tmp_path / "result.npz", RUNS["relax"]()
    solution.save(path)
    whole, refused = path.read_bytes(), 0
    for i in range(0, len(whole), 13):
        path.write_bytes(whole[:i] + bytes([whole[i] ^ 0x15]) + whole[i + 1 :])
        try:
            loaded = pdisc.load(path)
        except pdisc.InputError as error:
            refused += "damaged" in str(error)
        else:  # a date, for example
            np.testing.assert_equal(contents(loaded), contents(solution))
    assert refused > len(whole) / 13 / 2


@pytest.mark.parametrize("length", [0, 3, 500, -30])
def test_a_file_cut_short(saved, length):
    saved.write_bytes(saved.read_bytes()[:length])
    with pytest.raises(pdisc.InputError, match=r"result\.npz is damaged"):
        pdisc.load(saved)


@pytest.mark.parametrize(
    "changes, cause",
    [
        ({"format_version": 4, "run": None}, "version 4, which is newer.*upgrade"),
        ({"format_version": None}, "not an .npz file from pdisc"),
        ({"format_version": "1"}, "not one int"),
        ({"u": None}, "lacks the entry 'u'"),
        ({"u": np.ones((2, 2))}, "shape"),
        ({"edge_top": np.ones(3)}, "shape"),
        ({"x": np.ones(7, complex)}, "not float64"),
        ({"run": "[]"}, "damaged"),
        ({"u": np.array([{}], dtype=object)}, "allow_pickle"),
    ],
)
def test_unusable_entries(saved, changes, cause):
    rewrite(saved, **changes)
    with pytest.raises(pdisc.InputError, match=cause):
        pdisc.load(saved)


def test_other_byte_order_and_unknown_entries(saved):
    u = pdisc.load(saved).u
    rewrite(saved, u=u.astype(u.dtype.newbyteorder()), remark="added later", notes={"by": 1})
    assert np.array_equal(pdisc.load(saved).u, u) and pdisc.load(saved).u.dtype.isnative


@pytest.mark.parametrize("name", ["batch", "relax", "own"])
def test_xarray_leads_to_netcdf_and_zarr(tmp_path, name):
    solution = RUNS[name]()
    array = solution.to_xarray()
    assert array.dims[-2:] == ("x", "y") and array.attrs["success"] == solution.success
    np.testing.assert_equal(array.sel(x=solution.x[3], y=solution.y[1]).data, solution.u[..., 3, 1])
    array.to_netcdf(tmp_path / "u.nc", engine="scipy")
    array.to_zarr(tmp_path / "u.zarr", consolidated=False)
    for back in (
        xarray.load_dataarray(tmp_path / "u.nc", engine="scipy"),
        xarray.load_dataarray(tmp_path / "u.zarr", engine="zarr", consolidated=False),
    ):
        xarray.testing.assert_identical(back, array)


def test_missing_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(ImportError, match=r"pip install.*\[xarray\]"):
        RUNS["march"]().to_xarray()


def test_a_coefficient_of_any_depth_is_read_back(tmp_path):
    """The first release wrote this file, with exp(x) by Horner's rule, but could not read it."""
    old = pdisc.load(Path(__file__).parent / "version_1" / "deep.npz")
    edges = pdisc.Edges(bottom=old.u[:, 0], left=old.u[0])
    new = pdisc.march(old.x, old.y, edges, scheme=pdisc.Scheme.from_pde("u_xy = exp(x)*u"))
    np.testing.assert_allclose(old.u, new.u, rtol=1e-13)
    old.save(tmp_path / "again.npz")
    estimate = pdisc.load(tmp_path / "again.npz").error_estimate()
    np.testing.assert_allclose(estimate, new.error_estimate(), atol=1e-12)


CIRCLE = np.linspace(0, 2 * np.pi, 33)
VERSION_2 = {
    "system": lambda: pdisc.march(X, Y, 1, scheme=pdisc.Scheme.from_pde(["u_xy = v", "v_xy = u"])),
    "evolve": lambda: pdisc.evolve("u_t = u_xx", CIRCLE, [0, 1], "sin(x)", group=None),
    "solve_ode": lambda: pdisc.solve_ode("u_x = -u", UNIT, {"u": 1}, group=None),
}


@pytest.mark.parametrize("name", VERSION_2)
def test_version_2(tmp_path, name):
    path, solution = tmp_path / "result.npz", VERSION_2[name]()
    solution.save(path)
    rewrite(path, notes={"by": 1})
    with np.load(path) as file:
        assert file["format_version"] == 2 and np.array_equal(file["u"], solution.u)
    for loaded in (pdisc.load(path), pickle.loads(pickle.dumps(solution))):
        assert (type(loaded), loaded.unknowns) == (type(solution), solution.unknowns)
        assert np.array_equal(loaded.u, solution.u) and np.array_equal(loaded.x, solution.x)
    solution.save(path)
    rewrite(path, u=solution.u[1:])
    with pytest.raises(pdisc.InputError, match="damaged"):
        pdisc.load(path)
