"""Heat of a·sin(πx) + b²·y with a on [1, 2] and b on [0, 1], whose figures have closed forms."""

import json
import pickle
import sys

import meshio
import numpy as np
import pytest
from scipy import stats

import mlcf
from mlcf.cli.main import main
from mlcf.curves.grids import Stencils
from mlcf.results.curves import write_meshes
from mlcf.results.fitting import refitted
from mlcf.results.maps import cells_between
from mlcf.results.netcdf import read_dataset, write_dataset
from mlcf.results.page import report_page
from mlcf.results.summary import as_json

KEYS = {"inputs": {"a": stats.uniform(1, 1), "b": stats.uniform(0, 1)}, "costs": [1], "budget": 20}
HEAT = {"heat": {"over": "nodes"}}


def lattice(*counts):
    axes = np.meshgrid(*(np.linspace(0, 1, count) for count in counts))
    return np.stack(axes, axis=-1).reshape(-1, len(counts))


def heat(a, b, nodes):
    return a * np.sin(np.pi * nodes[:, 0]) + b**2 * nodes[:, 1]


def exact(nodes):
    return heat(1.5, 3**-0.5, nodes)


def plate(a, b, n=7):
    return {"nodes": lattice(n, n), "heat": heat(a, b, lattice(n, n)) + a / n**2}


def covered(figure, truth):
    lower, upper = figure.interval()
    return ((lower - 1e-12 <= truth) & (truth <= upper + 1e-12)).mean()


@pytest.fixture(scope="module")
def levels():
    asked = {"hot": {"probability": "heat > 1.5"}, "why": {"sensitivity": "heat"}}
    keys = {"levels": [{"n": 6}, {"n": 35}], "costs": [1, 4], "budget": 70}
    return mlcf.run(plate, **KEYS | keys, fields=HEAT, statistics=asked, units={"heat": "K"})


def test_levels_with_different_meshes_give_the_finest(levels):
    field = pickle.loads(pickle.dumps(levels))["heat"]
    truth = exact(field.at) + 1.5 / 35**2
    assert np.array_equal(field.at, lattice(35, 35)) and levels.outputs == []
    assert field.mean == pytest.approx(truth, abs=1e-4) and covered(field, truth) > 0.92
    assert field.predict([[1.2, 0.5]])[0] == pytest.approx(plate(1.2, 0.5, 35)["heat"], abs=1e-3)


def test_the_files_hold_the_band_and_the_asked_statistics(levels, tmp_path):
    write_dataset(levels.to_xarray(), tmp_path / "r.nc")
    dataset, field = read_dataset(tmp_path / "r.nc"), levels["heat"]
    (path,) = write_meshes(dataset, tmp_path / "r")
    mesh = meshio.read(path)
    assert np.array_equal(mesh.points[:, :2], field.at) and len(mesh.cells[0]) == 2 * 34**2
    expected = {"mean": field.mean, "upper": field.interval()[1], "sd": field.sd().value}
    expected["hot"] = field.probability(above=1.5).value
    for name, values in expected.items():
        assert np.array_equal(mesh.point_data[name], values)
        assert np.array_equal(dataset[f"field_heat_{name}"], values)
        assert as_json(dataset)["fields"]["heat"][name] == values.tolist()
    assert np.array_equal(mesh.point_data["why_total_b"], levels.statistics["why"].value[:, 1])
    assert report_page(dataset).count("data:image/png") == 6
    assert "highest mean, at (0.5, 1)" in repr(levels)
    assert refitted(dataset)["heat"].mean == pytest.approx(field.mean, abs=1e-12)


def test_a_boundary_value_is_exact_though_a_coarser_mesh_lacks_the_node():
    def model(a, b, n):
        nodes = lattice(n, n)
        return {"nodes": nodes, "heat": np.expm1(a * nodes[:, 0] * (1 + b * nodes[:, 1]))}

    keys = {"levels": [{"n": 5}, {"n": 9}], "costs": [1, 2], "budget": 24}
    field = mlcf.run(model, **KEYS | keys, fields=HEAT)["heat"]
    assert not np.array(field.interval())[:, field.at[:, 0] == 0].any()


def test_the_band_counts_the_error_of_meshes_that_differ_by_run():
    def model(a, b):
        nodes = np.random.default_rng(int(1e6 * a)).random((150, 2))
        nodes = np.vstack([nodes, lattice(4, 4)])
        return {"nodes": nodes.T, "heat": heat(a, b, nodes)}

    field = mlcf.run(model, **KEYS, fields=HEAT)["heat"]
    assert field.at.shape == (166, 2) and not field.warnings
    assert covered(field, exact(field.at)) > 0.92 and np.ptp(field.interval(), 0).mean() < 0.02


def test_nodes_that_other_runs_do_not_reach_get_a_wide_band_and_a_warning():
    def model(a, b):
        nodes = lattice(30, 8) * [a**3, 1] - [a**3 * b, 0]
        return {"nodes": nodes, "heat": nodes[:, 0]}

    field = mlcf.run(model, **KEYS, fields=HEAT)["heat"]
    assert [it.name for it in field.warnings] == ["field-range"]
    assert covered(field, field.at[:, 0]) > 0.92


def test_an_array_keeps_its_shape_and_its_runs_serve_without_the_key(tmp_path):
    def model(a, b):
        return {"image": heat(a, b, lattice(40, 30)).reshape(30, 40)}

    result = mlcf.run(model, **KEYS, fields={"image": {}}, store=tmp_path)
    image, truth = result["image"], exact(lattice(40, 30)).reshape(30, 40)
    assert image.mean == pytest.approx(truth, abs=1e-6) and image.interval()[0].shape == (30, 40)
    assert image.sensitivity().first.interval()[0].shape == (30, 40, 2)
    assert result.to_xarray()["field_image_sd"].shape == image.predict([[1, 1]]).shape[1:]
    plain = mlcf.run(model, **KEYS, store=tmp_path)
    assert plain["image[2,3]"].mean == pytest.approx(truth[1, 2], abs=1e-6)
    assert sum(it.read_text().count('"key"') for it in tmp_path.rglob("*.jsonl")) == 20


def test_a_mesh_is_stored_once_and_read_back(tmp_path):
    def run():
        return mlcf.run(plate, **KEYS, levels=[{"n": 40}], fields=HEAT, store=tmp_path)

    first, again = run(), run()
    (segment,) = tmp_path.rglob("*.jsonl")
    assert segment.read_text().count('"base64"') == 20 + 1
    assert np.array_equal(first.mean, again.mean)


@pytest.mark.parametrize(
    "nodes",
    [lattice(200, 9), lattice(9, 9, 9), np.tile(lattice(12, 12), (2, 1)), lattice(12, 12, 1)],
    ids=["stretched", "solid", "repeated", "flat"],
)
def test_stencils_read_a_quadratic_exactly_and_bound_their_error_on_a_wave(nodes):
    at = np.random.default_rng(0).random((300, nodes.shape[1])) * nodes.max(axis=0)
    stencils, weights = Stencils(nodes, at), np.arange(1, nodes.shape[1] + 1)
    assert stencils.read((nodes @ weights) ** 2) == pytest.approx((at @ weights) ** 2, abs=1e-5)
    errors = np.abs(stencils.read(wave := np.sin(nodes @ weights)) - np.sin(at @ weights))
    assert (errors <= stencils.doubt(wave)).mean() > 0.92 and errors.max() < 0.01


def test_cells_leave_a_hole_open():
    nodes = lattice(41, 41)
    nodes = nodes[np.abs(nodes - 0.5).max(axis=1) > 0.249]
    corners = nodes[cells_between(nodes)]
    assert np.linalg.det(corners[:, 1:] - corners[:, :1]).sum() / 2 == pytest.approx(0.75, abs=0.01)


WRITERS = {
    "out.vtu": "meshio.Mesh(nodes, cells, {'heat': heat}).write('out.vtu')",
    "out.vtk": "meshio.Mesh(nodes, cells, {'heat': heat}).write('out.vtk', binary=False)",
    "cells.vtu": "meshio.Mesh(nodes, cells, cell_data={'heat': [heat]}).write('cells.vtu')",
    "out.h5": "with netCDF4.Dataset('out.h5', 'w') as file:\n"
    "    group = file.createGroup('mesh'); group.createDimension('m', 4)\n"
    "    group.createDimension('d', 2); group.createVariable('heat', 'f8', 'm')[:] = heat\n"
    "    group.createVariable('nodes', 'f8', ('m', 'd'))[:] = nodes[:, :2]",
    "out.nc": "with netCDF4.Dataset('out.nc', 'w', format='NETCDF3_CLASSIC') as file:\n"
    "    for name in 'xy':\n"
    "        file.createDimension(name, 2); file.createVariable(name, 'f4', name)[:] = [0, 1]\n"
    "    file.createVariable('heat', 'f8', ('y', 'x'))[:] = heat.reshape(2, 2)",
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_programs_result_file(tmp_path, name):
    (tmp_path / "solve.py").write_text(
        f"import sys, numpy, {'meshio' if '.vt' in name else 'netCDF4'}\n"
        "nodes = numpy.array([[0., 0, 0], [1, 0, 0], [0, 1, 0], [1, 1, 0]])\n"
        "cells, heat = [('vertex', [[0], [1], [2], [3]])], nodes @ [float(sys.argv[1]), 3, 0]\n"
        f"{WRITERS[name]}\n"
    )
    command = [sys.executable, str(tmp_path / "solve.py"), "{a}"]
    keys = {"inputs": {"a": {"distribution": "choice", "values": [1, 2]}}, "costs": [1]}
    result = mlcf.run({"command": command, "result_file": name}, **keys, budget=6, fields=HEAT)
    assert np.array_equal(result["heat"].at, lattice(2, 2))
    assert result.mean == pytest.approx([0, 1.5, 3, 4.5], abs=1e-9)


def test_without_meshio_the_message_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "meshio", None)
    with pytest.raises(mlcf.InputError, match=r"pip install meshio"):
        mlcf.run({"command": "echo {a} {b}", "result_file": "out.vtu"}, **KEYS, fields=HEAT)


@pytest.mark.parametrize(
    ("model", "keys", "words"),
    [
        (lambda a, b: plate(a, b) | {"heat": [a, b]}, {"fields": HEAT}, "2 values of heat for 49"),
        (plate, {"fields": {"heat": {"over": "node"}}}, "fields.heat.over` needs"),
        (plate, {"curves": HEAT}, "Name it under `fields`"),
        (lambda a, b: {"u": np.eye(int(3 * a))}, {"fields": {"u": {}}}, "3 × 3 .* `fields.u.over`"),
        (plate, {"fields": HEAT, "statistics": {"s": {"sd": "heat", "tolerance": 1}}}, "cannot"),
        (plate, {"fields": HEAT, "statistics": {"s": {"probability": "heat > a"}}}, "numbers"),
    ],
)
def test_a_clear_message(model, keys, words):
    with pytest.raises((mlcf.InputError, mlcf.CampaignError), match=words):
        mlcf.run(model, **KEYS, **keys)


def test_a_vectorised_function_may_give_one_mesh_for_all_runs():
    def model(a, b):
        return {"nodes": lattice(5, 4), "heat": heat(a[:, None], b[:, None], lattice(5, 4))}

    result = mlcf.run(model, **KEYS, vectorized=True, fields=HEAT)
    assert result.mean == pytest.approx(exact(lattice(5, 4)), abs=1e-6)


@pytest.mark.parametrize("name", ["runs.npz", "long.csv", "exported.csv"])
def test_a_table_of_runs(tmp_path, monkeypatch, capsys, name):
    monkeypatch.chdir(tmp_path)
    uniform = {"distribution": "uniform", "low": 0, "high": 1}
    campaign = {"inputs": {"a": uniform | {"low": 1, "high": 2}, "b": uniform}, "fields": HEAT}
    (a, b), nodes = np.random.default_rng(0).random((2, 20, 1)), lattice(5, 5)
    values = heat(a + 1, b, nodes)
    np.savez("runs.npz", a=a + 1, b=b, nodes=nodes, heat=values)
    rows = np.c_[np.repeat(np.c_[a + 1, b], 25, axis=0), np.tile(nodes, (20, 1)), values.ravel()]
    np.savetxt("long.csv", rows, delimiter=",", header="a,b,nodes_1,nodes_2,heat", comments="")
    if name == "exported.csv":
        (tmp_path / "m.py").write_text(
            f"import numpy as np\nnodes = np.array({nodes.tolist()})\ndef f(a, b):\n"
            "    heat = a * np.sin(np.pi * nodes[:, 0]) + b**2 * nodes[:, 1]\n"
            "    return {'nodes': nodes, 'heat': heat}"
        )
        campaign |= {"simulator": {"python": "m.py:f"}, "costs": [1], "budget": 20}
    (tmp_path / "c.yaml").write_text(json.dumps(campaign))
    if name == "exported.csv":
        mlcf.run("c.yaml", store="results")
        assert main(["export", "c.yaml", "--output", name]) == 0
        capsys.readouterr()
    assert main(["estimate", name, "--campaign", "c.yaml", "--json", "--save", "r.nc"]) == 0
    field = json.loads(capsys.readouterr().out)["fields"]["heat"]
    assert field["at"] == nodes.tolist() and field["mean"] == pytest.approx(exact(nodes), abs=1e-5)
    assert meshio.read("r_heat.vtu").point_data["mean"].tolist() == field["mean"]
