#!/usr/bin/env python3
"""Draws what "exprk -output FILE.pvd" wrote, as a picture or an animation."""
import argparse
import dataclasses
import pathlib
import sys
from typing import Any, Callable, Optional
from xml.etree import ElementTree

try:
    import matplotlib
    matplotlib.use("Agg")
    import matplotlib.pyplot as plt
    import numpy as np
    from matplotlib import animation, collections
except ImportError as missing:
    sys.exit(f"exprk-plot: error: {sys.executable} has no module {missing.name}; install matplotlib")

PANELS = 5
MOST_EDGES = 200_000
MOST_SPRING_NODES = 1500
TYPES = {"Float64": "f8", "Int64": "i8", "UInt8": "u1"}


@dataclasses.dataclass
class Snapshot:
    time: float
    fields: dict[str, np.ndarray]
    box: tuple[float, float] = (0.0, 1.0)  # the ends of a grid
    edges: Optional[np.ndarray] = None  # of a network
    points: Optional[np.ndarray] = None  # of a network that has coordinates
    note: str = ""


def read_snapshot(path: pathlib.Path) -> Snapshot:
    head, marker, body = path.read_bytes().partition(b'<AppendedData encoding="raw">\n_')
    if not marker or not body.endswith(b"</VTKFile>\n"):
        raise ValueError(f"{path} is truncated, or is not a VTK file of exprk")
    root = ElementTree.fromstring(head + b"</VTKFile>")
    order = "<" if root.get("byte_order") == "LittleEndian" else ">"

    def arrays(section: str) -> dict[str, np.ndarray]:
        found = {}
        for item in root.iterfind(f".//{section}/DataArray"):
            offset, kind = int(item.attrib["offset"]), np.dtype(order + TYPES[item.attrib["type"]])
            size = int(np.frombuffer(body, order + "u8", 1, offset)[0])
            found[item.attrib["Name"]] = np.frombuffer(body, kind, size // kind.itemsize, offset + 8)
        return found

    notes = {item.attrib["Name"]: float(item.text or "") for item in root.iterfind(".//FieldData/DataArray")}
    snapshot = Snapshot(notes["TimeValue"], {k: v for k, v in arrays("PointData").items() if k != "node"})
    image = root.find("ImageData")
    if image is not None:
        shape_grid(snapshot, image.attrib)
    else:
        snapshot.edges = arrays("Cells")["connectivity"].reshape(-1, 2)
        snapshot.points = arrays("Points")["points"].reshape(-1, 3)[:, :2] if notes["HasCoordinates"] else None
    return snapshot


def shape_grid(snapshot: Snapshot, image: dict[str, str]) -> None:
    """Gives each field its axes; of a cube, keeps the middle slice."""
    shape = [int(last) + 1 for last in image["WholeExtent"].split()[1::2] if last != "0"]
    first, spacing = float(image["Origin"].split()[0]), float(image["Spacing"].split()[0])
    snapshot.box = (first - spacing / 2, first + spacing * (shape[0] - 0.5))
    for name, values in snapshot.fields.items():
        snapshot.fields[name] = values.reshape(shape)[shape[0] // 2] if len(shape) == 3 else values.reshape(shape)
    if len(shape) == 3:
        snapshot.note = f", z = {first + spacing * (shape[0] // 2):.2g}"


def list_snapshots(path: pathlib.Path) -> list[tuple[float, pathlib.Path]]:
    if path.suffix.lower() in (".vti", ".vtu"):
        return [(read_snapshot(path).time, path)]
    if path.suffix.lower() != ".pvd":
        raise ValueError(f"{path} is not a .pvd, .vti or .vtu file; run exprk with -output FILE.pvd")
    found = [(float(item.attrib["timestep"]), path.parent / item.attrib["file"])
             for item in ElementTree.parse(path).iterfind(".//DataSet")]
    if not found:
        raise ValueError(f"{path} lists no snapshot")
    return found


def lay_out(n: int, edges: np.ndarray) -> np.ndarray:
    """Places nodes so that distances follow path lengths: pivot MDS (Brandes and Pich), then springs if few."""
    from scipy import sparse
    from scipy.sparse import csgraph
    graph = sparse.csr_matrix((np.ones(len(edges)), edges.T), (n, n))
    rows, nearest = [], np.full(n, np.inf)
    for _ in range(min(n, 30)):
        row = csgraph.dijkstra(graph, directed=False, indices=int(np.argmax(nearest)), unweighted=True)
        rows.append(np.where(np.isfinite(row), row, row[np.isfinite(row)].max() + 1))
        nearest = np.minimum(nearest, rows[-1])
    squares = np.array(rows).T ** 2
    squares -= squares.mean(0)
    squares -= squares.mean(1, keepdims=True)
    left, singular, _ = np.linalg.svd(squares, full_matrices=False)
    points = np.zeros((n, 2))
    points[:, :min(n, 2)] = (left * np.sqrt(singular))[:, :2]
    # Nodes at the same distances from all pivots would hide each other
    points += np.random.default_rng(0).normal(0, 0.003 * np.ptp(points), points.shape)
    if n > MOST_SPRING_NODES:
        return points
    return relax(points, csgraph.shortest_path(graph, directed=False, unweighted=True))


def relax(points: np.ndarray, distance: np.ndarray) -> np.ndarray:
    """Stress majorisation, moving all nodes at once."""
    from scipy.spatial.distance import cdist
    np.fill_diagonal(distance, np.inf)
    weight = distance ** -2.0
    for _ in range(60):
        pull = 1 / (distance * np.maximum(cdist(points, points), 1e-9))
        moved = (weight - pull) @ points + pull.sum(1, keepdims=True) * points
        points = (points + moved / np.maximum(weight.sum(1, keepdims=True), 1e-300)) / 2
    return points


def draw(axes: Any, snapshot: Snapshot, field: str, limits: tuple[float, float]) -> Callable[[np.ndarray], Any]:
    """Draws one field, and returns a function that shows other values in its place."""
    values, (low, high) = snapshot.fields[field], limits
    if snapshot.edges is not None and snapshot.points is not None:
        edges = snapshot.edges[::len(snapshot.edges) // MOST_EDGES + 1]
        axes.add_collection(collections.LineCollection(
            snapshot.points[edges], colors="0.6", linewidths=min(1, 10 / (len(edges) + 1) ** 0.5 + 0.05), zorder=0))
        dots = axes.scatter(*snapshot.points.T, c=values, s=min(80, 8000 / len(values) + 0.3), linewidths=0,
                            vmin=low, vmax=high)
        axes.set_aspect("equal", "datalim")
        axes.set_axis_off()
        return dots.set_array
    if values.ndim == 2:
        return axes.imshow(values, origin="lower", extent=snapshot.box * 2, vmin=low, vmax=high).set_data
    centres = np.linspace(*snapshot.box, 2 * len(values) + 1)[1::2]
    axes.set(xlabel="x", ylabel=field, ylim=(low - 0.05 * (high - low), high + 0.05 * (high - low)))
    axes.label_outer()
    return axes.plot(centres, values)[0].set_ydata


def find_limits(paths: list[pathlib.Path]) -> dict[str, tuple[float, float]]:
    """One scale for each field over all times, so that colours can be compared."""
    limits: dict[str, tuple[float, float]] = {}
    for path in paths:
        for name, values in read_snapshot(path).fields.items():
            low, high = limits.get(name, (np.inf, -np.inf))
            limits[name] = (min(low, values.min()), max(high, values.max()))
    return {name: (low, high) if high > low else (low - 1, high + 1) for name, (low, high) in limits.items()}


def title(snapshot: Snapshot) -> str:
    return f"t = {snapshot.time:.4g}{snapshot.note}"


def render(paths: list[pathlib.Path], output: pathlib.Path, writer: Optional[str]) -> None:
    """A row for each field and a column for each time; an animation has the fields side by side."""
    limits = find_limits(paths)
    shown = [read_snapshot(path) for path in (paths[:1] if writer else paths)]
    first = shown[0]
    if first.edges is not None and first.points is None:
        points = lay_out(len(next(iter(first.fields.values()))), first.edges)
        for snapshot in shown:
            snapshot.points = points
    rows, columns = (len(limits), len(shown)) if len(shown) > 1 else (1, len(limits))
    side = 3 if len(shown) > 1 else 4.5
    figure, grid = plt.subplots(rows, columns, figsize=(side * columns + 1, side * rows), constrained_layout=True)
    grid = np.reshape(grid, (len(limits), len(shown)))
    updates = {}
    for row, field in zip(grid, limits):
        for axes, snapshot in zip(row, shown):
            updates[field] = draw(axes, snapshot, field, limits[field])
            axes.set_title(title(snapshot))
            axes.locator_params(nbins=4)
        coloured = row[-1].images or row[-1].collections
        if coloured:
            figure.colorbar(coloured[-1], ax=list(row), label=field, shrink=0.85)
    if not writer:
        figure.savefig(output, dpi=120)
        return

    def advance(path: pathlib.Path) -> None:
        snapshot = read_snapshot(path)
        for row, field in zip(grid, limits):
            updates[field](snapshot.fields[field])
            row[0].set_title(title(snapshot))

    animation.FuncAnimation(figure, advance, paths).save(str(output), writer=writer, fps=8, dpi=100)


def plot(source: pathlib.Path, output: pathlib.Path, time: Optional[float]) -> None:
    writers = {".png": None, ".pdf": None, ".svg": None, ".gif": "pillow", ".mp4": "ffmpeg"}
    if output.suffix.lower() not in writers:
        raise ValueError(f"{output}: the name must end in one of {', '.join(writers)}")
    writer = writers[output.suffix.lower()]
    if writer and not animation.writers.is_available(writer):
        raise ValueError(f"{output} needs {writer}, which is not installed")
    snapshots = list_snapshots(source)
    if time is not None:
        snapshots = [snapshots[int(np.argmin([abs(t - time) for t, _ in snapshots]))]]
    elif not writer and len(snapshots) > PANELS:
        snapshots = [snapshots[round(k)] for k in np.linspace(0, len(snapshots) - 1, PANELS)]
    render([path for _, path in snapshots], output, writer)
    print(f"wrote: {output}")


def main() -> None:
    parser = argparse.ArgumentParser(prog="exprk-plot", description=__doc__)
    parser.add_argument("file", type=pathlib.Path, help="a series (.pvd), or one snapshot (.vti, .vtu)")
    parser.add_argument("-o", "--output", type=pathlib.Path, metavar="FILE",
                        help=f".png, .pdf or .svg shows up to {PANELS} times; .gif or .mp4 plays all "
                             "(default: the input's name with .png)")
    parser.add_argument("-t", "--time", type=float, help="only the snapshot nearest to this time")
    options = parser.parse_args()
    try:
        plot(options.file, options.output or options.file.with_suffix(".png"), options.time)
    except (OSError, ValueError) as error:
        sys.exit(f"exprk-plot: error: {error}")
    except (ElementTree.ParseError, KeyError) as error:
        sys.exit(f"exprk-plot: error: {options.file} is damaged, or was not written by exprk ({error})")
    except ImportError as error:
        sys.exit(f"exprk-plot: error: placing nodes needs the module {error.name}; or run exprk with -coordinates")


if __name__ == "__main__":
    main()
