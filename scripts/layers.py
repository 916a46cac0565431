"""Fails on an include that goes against the layers, on files that include or call each other in a circle, and on a
file that reaches into a part of a struct which another file owns.

Usage: layers.py OBJECTS, the folder that holds the compiled src.
"""
import graphlib
import pathlib
import re
import subprocess
import sys

# What each folder may include beside its own files: whole folders, or single headers. The longest match counts.
BASE = ["sys/", "dense/", "sparse/"]
ABOVE_PHI = [*BASE, "phi/phi.h"]
PROBLEM = ["sys/", "sparse/", "shift/shift.h", "ts/linearization.h"]
ALLOWED: dict[str, list[str]] = {
    "sys/": [],
    "dense/": ["sys/"],
    "sparse/": ["sys/"],
    "shift/": BASE,
    "phi/": [*BASE, "shift/shift.h"],
    "mfn/": ABOVE_PHI,
    "ts/schemes/": ["sys/", "dense/", "ts/stabilityinterval.h"],
    "ts/problem/": PROBLEM,
    "ts/controller/": ["sys/", "dense/", "ts/linearization.h", "ts/stabilityinterval.h", "ts/adamsstep.h"],
    "ts/stages/": [*ABOVE_PHI, "ts/problem/", "ts/schemes/", "ts/adamsstep.h"],
    "ts/errorcontrol/": ["dense/", "ts/stages/"],
    "ts/sensitivity/": ["dense/", "ts/exprkimpl.h"],
    "ts/": ABOVE_PHI,
    "tools/": ["sys/", "phi/poles/"],
    "driver/": ["sys/compat.h"],
    "": ["mfn/", "ts/exprkimpl.h"],
}
SOURCE = pathlib.Path("src")
# The headers whose structs have fields marked "owner: FILE", and the names that variables of those structs go by
OWNED = {
    "ts/problem/problem.h": "p|problem",
    "ts/controller/controller.h": "ctl|controller",
    "ts/errorcontrol/errorcontrol.h": "c|control|error_control",
}


def includes(path: pathlib.Path) -> list[str]:
    """The project's headers that a file includes, as paths from src."""
    found = re.findall(r'^\s*#\s*include "([^"]+)"', path.read_text(), re.M)
    beside = [(path.parent / name).resolve() for name in found]
    return [str(near.relative_to(SOURCE.resolve())) if near.exists() and SOURCE.resolve() in near.parents else name
            for near, name in zip(beside, found)]


def against_layers(name: str, headers: list[str]) -> list[str]:
    layer = max((folder for folder in ALLOWED if name.startswith(folder)), key=len)
    allowed = tuple(ALLOWED[layer] + ([layer] if layer else []))
    return [f"src/{name} may not include {header}" for header in headers if not header.startswith(allowed)]


def against_owners(header: str, variables: str) -> list[str]:
    """A part may be named only in the file that owns it, and in the headers beside that file."""
    faults = []
    texts = {path: path.read_text() for path in (SOURCE / "ts").rglob("*.[ch]")}
    for field, file in re.findall(r"(\w+); +/\* owner: (\S+) \*/", texts[SOURCE / header]):
        owner = (SOURCE / header).parent / file
        faults += [f"{path} may not use the field {field}, which {owner} owns" for path, text in texts.items()
                   if path != owner and (path.parent, path.suffix) != (owner.parent, ".h")
                   and re.search(rf"\b({variables})\)?(->|\.){field}\b", text)]
    return faults


def calls(objects: pathlib.Path, names: list[str]) -> dict[str, set[str]]:
    """For each source file, those whose functions or data it uses."""
    defined: dict[str, str] = {}
    used: dict[str, set[str]] = {name: set() for name in names}
    for name in names:
        table = subprocess.run(["nm", "-gP", (objects / name).with_suffix(".o")], capture_output=True, text=True,
                               check=True).stdout
        for symbol, kind, *_ in map(str.split, table.splitlines()):
            if kind == "U":
                used[name].add(symbol)
            else:
                defined[symbol] = name
    return {name: {defined[symbol] for symbol in symbols if symbol in defined} for name, symbols in used.items()}


def circle(graph: dict[str, set[str]], verb: str) -> list[str]:
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        return [f"these files {verb} each other in a circle: {' '.join(error.args[1])}"]
    return []


def main() -> int:
    graph = {str(path.relative_to(SOURCE)): includes(path) for path in sorted(SOURCE.rglob("*.[ch]"))}
    faults = [fault for name, headers in graph.items() for fault in against_layers(name, headers)]
    faults += [f"{path} may not include phi/phiimpl.h" for folder in ("tests", "runs")
               for path in pathlib.Path(folder).rglob("*.[ch]") if "phi/phiimpl.h" in includes(path)]
    faults += [fault for header, variables in OWNED.items() for fault in against_owners(header, variables)]
    faults += circle({name: set(headers) for name, headers in graph.items()}, "include")
    faults += circle(calls(pathlib.Path(sys.argv[1]), [name for name in graph if name.endswith(".c")]), "call")
    for fault in faults:
        print(fault, file=sys.stderr)
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
