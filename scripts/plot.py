#!/usr/bin/env python3
"""Draws what "exprk -output FILE.pvd" wrote, as a picture or an animation, or the curves of "-observe"."""
import argparse
import csv
import dataclasses
import pathlib
import re
import sys
from typing import Any, Callable, Optional
from xml.etree import ElementTree

try:
    import matplotlib
    matplotlib.use("Agg")
    import matplotlib.pyplot as plt
    import numpy as np
    from matplotlib import animation, collections, colors
except ImportError as missing:
    sys.exit(f"exprk-plot: error: {sys.executable} has no module {missing.name}; install python3-matplotlib")

PANELS = 5
DECADES = 8  # of a log scale, unless a range is given
MOST_EDGES = 200_000
MOST_SPRING_NODES = 1500
TYPES = {"Float64": "f8", "Int64": "i8", "UInt8": "u1"}


@dataclasses.dataclass
class Snapshot:
    time: float
    fields: dict[str, np.ndarray]
    box: tuple[float, ...] = ()  # the ends of x and y on a grid
    edges: Optional[np.ndarray] = None  # of a network
    points: Optional[np.ndarray] = None  # of a network that has coordinates
    note: str = ""


@dataclasses.dataclass
class Style:
    fields: Optional[list[str]] = None
    limits: Optional[tuple[float, float]] = None
    log: bool = False
    marker: Optional[float] = None  # a node's diameter in points
    space_time: bool = False

    def choose(self, names: list[str]) -> list[str]:
        for name in self.fields or []:
            if name not in names:
                raise ValueError(f"the file has no field {name}; it has {', '.join(names)}")
        return self.fields or names

    def scale(self, low: float, high: float) -> Any:
        low, high = self.limits or (low, high)
        if not self.log:
            return colors.Normalize(*((low, high) if high > low else (low - 1, high + 1)))
        if high <= 0:
            raise ValueError("--log needs positive values; --field picks the fields that have some")
        low = low if self.limits else max(low, high * 10.0 ** -DECADES)
        return colors.LogNorm(*((low, high) if high > low else (low / 10, high * 10)))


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
    first, spacing = ([float(word) for word in image[key].split()] for key in ("Origin", "Spacing"))
    snapshot.box = tuple(first[d] + spacing[d] * end for d, n in enumerate(shape[:2]) for end in (-0.5, n - 0.5))
    for name, values in snapshot.fields.items():
        values = values.reshape(shape[::-1])
        snapshot.fields[name] = values[shape[2] // 2] if len(shape) == 3 else values
    if len(shape) == 3:
        snapshot.note = f", z = {first[2] + spacing[2] * (shape[2] // 2):.2g}"


def list_snapshots(path: pathlib.Path) -> list[tuple[float, pathlib.Path]]:
    if path.suffix.lower() in (".vti", ".vtu"):
        return [(read_snapshot(path).time, path)]
    if path.suffix.lower() != ".pvd":
        raise ValueError(f"{path} is not a .pvd, .vti, .vtu or .csv file; run exprk with -output FILE.pvd")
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


def draw(axes: Any, snapshot: Snapshot, field: str, scale: Any, style: Style) -> Callable[[np.ndarray], Any]:
    """Draws one field, and returns a function that shows other values in its place."""
    def visible(values: np.ndarray) -> np.ndarray:
        return np.maximum(values, scale.vmin) if style.log else values

    values = visible(snapshot.fields[field])
    if snapshot.edges is not None and snapshot.points is not None:
        points, edges = snapshot.points, snapshot.edges[::len(snapshot.edges) // MOST_EDGES + 1]
        axes.add_collection(collections.LineCollection(
            points[edges], colors="0.7", linewidths=min(1, 10 / (len(edges) + 1) ** 0.5 + 0.05), zorder=0))
        dots = axes.scatter(*points.T, c=values, s=(style.marker or np.clip(150 / len(values) ** 0.5, 2.5, 9)) ** 2,
                            linewidths=0, norm=scale, rasterized=len(values) > 5000)
        axes.set_aspect("equal", "datalim")
        axes.set_axis_off()

        def show(new: np.ndarray) -> None:
            order = np.argsort(np.abs(new - np.median(new)))  # the unusual nodes lie on top of a crowd
            dots.set(offsets=points[order], array=visible(new)[order])

        show(values)
        return show
    if values.ndim == 2:
        image = axes.imshow(values, origin="lower", extent=snapshot.box, norm=scale,
                            aspect="equal" if 0.125 <= shape_ratio(snapshot) <= 8 else "auto")
        axes.set(xlabel="x", ylabel="y")
        return lambda new: image.set_data(visible(new))
    axes.set(xlabel="x", ylabel=field, yscale="log" if style.log else "linear", ylim=scale.inverse([-0.05, 1.05]))
    axes.label_outer()
    return axes.plot(centres(snapshot, field), snapshot.fields[field])[0].set_ydata


def centres(snapshot: Snapshot, field: str) -> np.ndarray:
    """Of a line of cells."""
    return np.linspace(snapshot.box[0], snapshot.box[1], 2 * len(snapshot.fields[field]) + 1)[1::2]


def shape_ratio(snapshot: Snapshot) -> float:
    """The height of a plane grid over its width."""
    box = snapshot.box
    return (box[3] - box[2]) / (box[1] - box[0]) if len(box) == 4 else 1


def find_scales(paths: list[pathlib.Path], style: Style) -> dict[str, Any]:
    """One scale for each field over all times, so that colours can be compared."""
    limits: dict[str, tuple[float, float]] = {}
    for path in paths:
        fields = read_snapshot(path).fields
        for name in style.choose(list(fields)):
            low, high = limits.get(name, (np.inf, -np.inf))
            limits[name] = (min(low, fields[name].min()), max(high, fields[name].max()))
    return {name: style.scale(*ends) for name, ends in limits.items()}


def title(snapshot: Snapshot) -> str:
    return f"t = {snapshot.time:.4g}{snapshot.note}"


def render(paths: list[pathlib.Path], output: pathlib.Path, writer: Optional[str], style: Style) -> None:
    """A row for each field and a column for each time; an animation has the fields side by side."""
    scales = find_scales(paths, style)
    shown = [read_snapshot(path) for path in (paths[:1] if writer else paths)]
    first = shown[0]
    if first.edges is not None and first.points is None:
        points = lay_out(len(next(iter(first.fields.values()))), first.edges)
        for snapshot in shown:
            snapshot.points = points
    rows, columns = (len(scales), len(shown)) if len(shown) > 1 else (1, len(scales))
    side = 3 if len(shown) > 1 else 4.5
    height = 0.6 + (side - 0.6) * np.clip(shape_ratio(first), 0.3, 1.5)
    figure, grid = plt.subplots(rows, columns, figsize=(side * columns + 1, height * rows), constrained_layout=True)
    grid = np.reshape(grid, (len(scales), len(shown)))
    updates = {}
    for row, field in zip(grid, scales):
        for axes, snapshot in zip(row, shown):
            updates[field] = draw(axes, snapshot, field, scales[field], style)
            axes.set_title(title(snapshot))
            axes.locator_params("x" if style.log else "both", nbins=4)
        coloured = row[-1].images or row[-1].collections
        if coloured:
            figure.colorbar(coloured[-1], ax=list(row), label=field, shrink=0.85)
    if not writer:
        figure.savefig(output, dpi=120)
        return

    def advance(path: pathlib.Path) -> None:
        snapshot = read_snapshot(path)
        for row, field in zip(grid, scales):
            updates[field](snapshot.fields[field])
            row[0].set_title(title(snapshot))

    animation.FuncAnimation(figure, advance, paths).save(str(output), writer=writer, fps=8, dpi=100)


def render_space_time(paths: list[pathlib.Path], output: pathlib.Path, style: Style) -> None:
    """A panel for each field of a line of cells, with time upwards."""
    scales = find_scales(paths, style)
    shown = [read_snapshot(path) for path in paths]
    if len(shown) < 2 or len(shown[0].box) != 2:
        raise ValueError("--space-time needs a grid of one dimension, and a series such as -output_interval gives")
    figure, grid = plt.subplots(1, len(scales), squeeze=False, figsize=(4.5 * len(scales) + 1, 4.5),
                                constrained_layout=True)
    for axes, (field, scale) in zip(grid[0], scales.items()):
        values = np.array([snapshot.fields[field] for snapshot in shown])
        mesh = axes.pcolormesh(centres(shown[0], field), [snapshot.time for snapshot in shown],
                               np.maximum(values, scale.vmin), norm=scale, shading="nearest", rasterized=True)
        axes.set(xlabel="x", ylabel="t")
        figure.colorbar(mesh, ax=axes, label=field, shrink=0.85)
    figure.savefig(output, dpi=120)


def render_observables(source: pathlib.Path, output: pathlib.Path, style: Style) -> None:
    """A panel for each species, with its mean, extremes and chosen nodes; and one for each other column."""
    with open(source, newline="", encoding="utf-8", errors="replace") as file:
        rows = list(csv.reader(file))
    if len(rows) < 2 or rows[0][:1] != ["time"]:
        raise ValueError(f"{source} holds no observables; run exprk with -observe FILE.csv")
    columns = dict(zip(rows[0], np.array([row for row in rows[1:] if len(row) == len(rows[0])], float).T))
    time = columns.pop("time")
    panels: dict[str, list[str]] = {}
    for name in columns:
        panels.setdefault(re.split(r"\.(?:mean|min|max)$|\[", name)[0], []).append(name)
    chosen = style.choose(list(panels))
    figure, grid = plt.subplots(len(chosen), sharex=True, squeeze=False, figsize=(7, 0.6 + 2 * len(chosen)),
                                constrained_layout=True)
    for axes, panel in zip(grid[:, 0], chosen):
        extremes = [name for name in panels[panel] if name in (f"{panel}.min", f"{panel}.max")]
        for name in panels[panel]:
            if name not in extremes:
                axes.plot(time, columns[name], label=name.replace("$", r"\$"))
        if len(extremes) == 2:
            axes.fill_between(time, *(columns[name] for name in extremes), alpha=0.2, label="min to max")
            axes.legend(fontsize="small")
        axes.set(ylabel=panel, yscale="log" if style.log else "linear", ylim=style.limits)
    grid[-1, 0].set_xlabel("t")
    figure.savefig(output, dpi=120)


def plot(source: pathlib.Path, output: pathlib.Path, time: Optional[float], style: Style) -> None:
    writers = {".png": None, ".pdf": None, ".svg": None, ".gif": "pillow", ".mp4": "ffmpeg"}
    if output.suffix.lower() not in writers:
        raise ValueError(f"{output}: the name must end in one of {', '.join(writers)}")
    writer = writers[output.suffix.lower()]
    if writer and not animation.writers.is_available(writer):
        raise ValueError(f"{output} needs {writer}, which is not installed")
    if source.suffix.lower() == ".csv":
        if writer:
            raise ValueError(f"{output}: observables cannot be animated; name a .png, .pdf or .svg")
        return render_observables(source, output, style)
    snapshots = list_snapshots(source)
    if style.space_time:
        if writer or time is not None:
            raise ValueError("--space-time is one picture of all times; give no --time, and name a .png, .pdf or .svg")
        return render_space_time([path for _, path in snapshots], output, style)
    if time is not None:
        snapshots = [snapshots[int(np.argmin([abs(t - time) for t, _ in snapshots]))]]
    elif not writer and len(snapshots) > PANELS:
        snapshots = [snapshots[round(k)] for k in np.linspace(0, len(snapshots) - 1, PANELS)]
    render([path for _, path in snapshots], output, writer, style)


def main() -> None:
    parser = argparse.ArgumentParser(prog="exprk-plot", description=__doc__)
    parser.add_argument("file", type=pathlib.Path, help="a series (.pvd), snapshot (.vti, .vtu) or observables (.csv)")
    parser.add_argument("-o", "--output", type=pathlib.Path, metavar="FILE",
                        help=f".png, .pdf or .svg shows up to {PANELS} times; .gif or .mp4 plays all "
                             "(default: the input's name with .png)")
    parser.add_argument("-t", "--time", type=float, help="only the snapshot nearest to this time")
    parser.add_argument("-f", "--field", metavar="NAME[,NAME]", help="only these species or observables")
    parser.add_argument("--range", type=float, nargs=2, metavar=("LOW", "HIGH"),
                        help="the ends of the colour scale or the vertical axis (default: those of the data)")
    parser.add_argument("--log", action="store_true", help=f"a log scale, over at most {DECADES} decades by default")
    parser.add_argument("--marker", type=float, metavar="POINTS", help="the diameter of a network's nodes")
    parser.add_argument("--space-time", action="store_true", help="a series in one dimension as colours over x and t")
    options = parser.parse_args()
    if options.range and not (0 if options.log else -np.inf) < options.range[0] < options.range[1]:
        parser.error("--range needs LOW below HIGH, and with --log above 0")
    style = Style(options.field and options.field.split(","), options.range, options.log, options.marker,
                  options.space_time)
    output = options.output or options.file.with_suffix(".png")
    try:
        plot(options.file, output, options.time, style)
        print(f"wrote: {output}")
    except (OSError, ValueError) as error:
        sys.exit(f"exprk-plot: error: {error}")
    except (ElementTree.ParseError, KeyError) as error:
        sys.exit(f"exprk-plot: error: {options.file} is damaged, or was not written by exprk ({error})")
    except ImportError as error:
        sys.exit(f"exprk-plot: error: placing nodes needs the module {error.name}; or run exprk with -coordinates")


if __name__ == "__main__":
    main()
