"""Snapshots, in readers that owe nothing to the driver, and their pictures."""
import importlib
import subprocess
from xml.etree import ElementTree

import numpy as np
import scipy.linalg

import support
from driver import drive

TIMES = [0, 0.123, 0.5, 1]


def module(name):
    try:
        return importlib.import_module(name)
    except ImportError:
        raise support.Skip(f"needs the Python module {name}") from None


def listed(path):
    items = ElementTree.parse(path).iter("DataSet")
    return [(float(item.get("timestep")), path.parent / item.get("file")) for item in items]


def network(tmp, args):
    lower = drive.random_graph(50, 5)
    drive.write_edges(tmp / "g.csv", lower, 10 * np.arange(50))
    drive.run(tmp, f"-graph g.csv -model heat {args}", 2)
    return lower


def test_snapshots_are_right_at_their_times(tmp):
    for integrator in drive.TIGHT, drive.QUICK:
        lower = network(tmp, f"{integrator} -output u.csv,u.bin -output_times 0.5,0,0.123")
        assert (tmp / "u.csv.times").read_text() == "".join(f"{t} u_{k:04}.csv\n" for k, t in enumerate(TIMES))
        for k, time in enumerate(TIMES):
            names, values = drive.read_csv(tmp / f"u_{k:04}.csv")
            assert names == (tmp / "u.bin.nodes").read_text().split()[1:] == [str(10 * i) for i in range(50)]
            drive.assert_close(support.read_vec(tmp / f"u_{k:04}.bin"), values[:, 0], 0)
            expected = scipy.linalg.expm(-time * drive.graph_laplacian(lower)) @ (np.arange(50) < 25)
            drive.assert_close(values[:, 0], expected, 1e-7)


def test_snapshots_leave_the_steps_alone(tmp):
    plain = drive.summary(drive.run(tmp, "-grid 12 -output a.csv"))
    watched = drive.summary(drive.run(tmp, "-grid 12 -output b.csv -output_interval 0.1"))
    assert plain["steps"] == watched["steps"] and len(list(tmp.glob("b_*.csv"))) == 11
    drive.assert_close(drive.read_csv(tmp / "b_0010.csv")[1], drive.read_csv(tmp / "a.csv")[1], 1e-7)


def test_a_fixed_step_returns_after_it_has_met_a_snapshot(tmp):
    output = drive.run(tmp, "-grid 3 -ts_type ssp -ts_dt 0.25 -output u.csv -output_times 0.25,0.3125 -ts_monitor")
    times = [float(line.split()[-1]) for line in output.splitlines() if " TS dt " in line]
    assert times[:4] == [0, 0.25, 0.3125, 0.5625] and times[-1] == 1, output


def test_monitors_see_natural_order(tmp):
    network(tmp, drive.QUICK + " -ts_monitor_solution binary:all.bin")
    assert np.array_equal(support.read_vec(tmp / "all.bin"), np.arange(50) < 25)


def test_meshio_reads_a_network(tmp):
    meshio = module("meshio")
    points = np.random.default_rng(0).random((50, 2))
    np.savetxt(tmp / "xy.csv", np.column_stack([10 * np.arange(50), points])[::-1], "%.17g", ",")
    lower = network(tmp, drive.QUICK + " -coordinates xy.csv -output 'a&b.pvd,u.csv'")
    (time, path), = listed(tmp / "a&b.pvd")
    mesh = meshio.read(path)
    assert time == 1 and np.array_equal(mesh.points[:, :2], points)
    assert set(map(tuple, mesh.cells_dict["line"])) == set(zip(lower.col, lower.row))
    assert np.array_equal(mesh.point_data["node"].ravel(), 10 * np.arange(50))
    assert np.array_equal(mesh.point_data["u"].ravel(), drive.read_csv(tmp / "u.csv")[1][:, 0])


def test_vtk_reads_a_grid_and_a_network(tmp):
    readers, arrays = module("vtkmodules.vtkIOXML"), module("vtkmodules.util.numpy_support")
    drive.run(tmp, f"-model gierer-meinhardt -dim 3 -grid 4 {drive.QUICK} -output grid.pvd,grid.csv", 2)
    lower = network(tmp, drive.QUICK + " -output net.pvd,net.csv")
    for name, reader, field, cells in [("grid", readers.vtkXMLImageDataReader(), "inhibitor", 27),
                                       ("net", readers.vtkXMLUnstructuredGridReader(), "u", lower.nnz)]:
        reader.SetFileName(str(listed(tmp / f"{name}.pvd")[0][1]))
        reader.Update()
        data = reader.GetOutput()
        assert data.GetNumberOfCells() == cells and (name == "net" or data.GetPoint(1) == (0.375, 0.125, 0.125))
        assert np.array_equal(arrays.vtk_to_numpy(data.GetPointData().GetArray(field)),
                              drive.read_csv(tmp / f"{name}.csv")[1][:, -1])


def test_h5py_reads_a_grid_and_a_network(tmp):
    support.require("HAVE_HDF5")
    h5py = module("h5py")
    drive.run(tmp, f"-model gierer-meinhardt -grid 5 {drive.QUICK} -output grid.h5,grid.csv", 2)
    network(tmp, drive.QUICK + " -output net.h5,net.csv")
    for name, shape in ("grid", (5, 5, 2)), ("net", (50,)):
        with h5py.File(tmp / f"{name}.h5") as file:
            values = file["solution"][..., 0] if support.petsc_has("USE_COMPLEX") else file["solution"][...]
            assert file["solution"].attrs["model"] == (tmp / f"{name}.h5.model").read_text()
        assert np.array_equal(values, drive.read_csv(tmp / f"{name}.csv")[1].reshape(shape))


def test_bad_outputs_are_found_before_the_run(tmp):
    (tmp / "g_0001.csv").write_text("1,2\n")
    for args, words in [("-output none/u.csv", "none/u.csv: cannot be written"), ("-output u.txt", "must end in"),
                        ("-checkpoint .", "ordinary file"), ("-ts_view_solution binary:none/u", "cannot be written"),
                        ("-ts_view_solution binary:./g_0001.csv", "would overwrite"),
                        ("-output g.csv -output_interval 1", "would overwrite")]:
        assert "graph:" not in drive.refuse(tmp, "-graph g_0001.csv " + args, words, 2)
    assert [path.read_text() for path in tmp.iterdir()] == ["1,2\n"]


def plot(tmp, *args):
    return subprocess.run([support.BUILD / "bin" / "exprk-plot", *args], cwd=tmp, capture_output=True, text=True)


def test_picture_of_a_grid_has_x_to_the_right(tmp):
    module("matplotlib")
    np.savetxt(tmp / "u.txt", np.tile([0, 0, 1, 1], 4))
    drive.run(tmp, "-model heat -grid 4 -initial u.txt -ts_max_time 0 -output u.pvd")
    assert plot(tmp, "u.pvd").returncode == 0
    pixels = np.asarray(module("PIL.Image").open(tmp / "u.png").convert("RGB"))
    height, width, _ = pixels.shape
    assert pixels[height // 3, width // 4, 1] < 20 and pixels[height // 3, 2 * width // 3, 1] > 220  # purple, yellow
    (tmp / "u_0000.vti").write_bytes((tmp / "u_0000.vti").read_bytes()[:-50])
    failed = plot(tmp, "u.pvd")
    assert failed.returncode == 1 and "truncated" in failed.stderr and "Traceback" not in failed.stderr


def test_animation_of_a_network_without_coordinates(tmp):
    module("matplotlib")
    network(tmp, drive.QUICK + " -output u.pvd -output_interval 0.5")
    assert plot(tmp, "u.pvd", "-o", "u.gif").returncode == 0
    assert module("PIL.Image").open(tmp / "u.gif").n_frames == 3


def test_picture_takes_a_range_a_log_scale_and_a_long_box(tmp):
    module("matplotlib")
    np.savetxt(tmp / "u.txt", np.tile([1e-4, 1e-4, 0.1, 0.1, 1, 1], (3, 1)))
    drive.run(tmp, "-model heat -grid 6,3 -domain 0,2,0,1 -initial u.txt -ts_max_time 0 -output u.pvd -observe o.csv")
    for args, shares in ([], [0, 0.1, 1]), (["--log"], [0, 0.75, 1]), (["--range", "-0.1", "0.3"], [0.25, 0.5, 1]):
        assert plot(tmp, "u.pvd", *args).returncode == 0
        pixels = np.asarray(module("PIL.Image").open(tmp / "u.png").convert("RGB"))
        colours, counts = np.unique(pixels[len(pixels) // 2], axis=0, return_counts=True)
        drawn = [colour for colour, count in zip(colours, counts) if count > 80 and colour.min() < 255]
        expected = 255 * module("matplotlib").colormaps["viridis"](np.array(shares, float))[:, :3]
        drive.assert_close(np.array(sorted(drawn, key=lambda colour: colour[1])), expected, 3)
    assert plot(tmp, "o.csv").returncode == 0 and (tmp / "o.png").exists()
    assert "has no field" in plot(tmp, "o.csv", "--field", "w").stderr


def test_picture_over_space_and_time_has_time_upwards_and_named_axes(tmp):
    module("matplotlib")
    drive.write(tmp, "u' = 1\n")
    drive.run(tmp, "-model m -dim 1 -grid 4 -output u.pvd -output_interval 0.1")
    assert plot(tmp, "u.pvd", "--space-time").returncode == 0
    pixels = np.asarray(module("PIL.Image").open(tmp / "u.png").convert("RGB"))
    height, width, _ = pixels.shape
    assert pixels[height // 10, width // 3, 1] > 200 and pixels[3 * height // 4, width // 3, 1] < 80  # yellow, purple
    drive.run(tmp, "-model m -grid 4 -output u.pvd -output_interval 0.5")
    assert "one dimension" in plot(tmp, "u.pvd", "--space-time").stderr
    assert plot(tmp, "u.pvd", "-o", "u.svg").returncode == 0
    assert all(f"<!-- {name} -->" in (tmp / "u.svg").read_text() for name in "xy")
