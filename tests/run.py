"""Runs the tests, several at a time.

A C test names its runs in its source, one a line, and passes if it exits with 0 and leaks nothing:

    // TEST ranks=1,3 requires=HAVE_MUMPS,!USE_COMPLEX: -phi_solver {direct,mumps}

Braces sweep an option. A Python test is a function test_*(tmp) in a file test_*.py; tmp is an empty folder.

The slowest tests are marked as long: a TEST line by the word long before its colon, and a Python test by the decorator
support.long. They run only with --long, or if a word on the command line selects them.
"""
import argparse
import concurrent.futures
import functools
import importlib.util
import itertools
import os
import pathlib
import re
import sys
import tempfile
import time
import traceback

HERE = pathlib.Path(__file__).resolve().parent


def sweep(args):
    parts = re.split(r"\{([^}]*)\}", args)
    choices = [part.split(",") if i % 2 else [part] for i, part in enumerate(parts)]
    return ["".join(choice).strip() for choice in itertools.product(*choices)]


def run_program(support, program, args, ranks, requires, tmp):
    support.require(*requires)
    output = support.run(program, args + " -malloc_dump", ranks, cwd=tmp)
    assert not re.search(r"^\[ *\d+\] *\d+ bytes", output, re.M), f"memory leak\n{output}"


def c_tests(support):
    for source in sorted(HERE.rglob("*.c")):
        name = source.relative_to(HERE).with_suffix("")
        for settings, args in re.findall(r"^// TEST([^:\n]*):?(.*)$", source.read_text(), re.M):
            words = settings.split()
            fields = {key: value.split(",") for key, value in (word.split("=") for word in words if word != "long")}
            for ranks, choice in itertools.product(fields.get("ranks", ["1"]), sweep(args)):
                test = functools.partial(run_program, support, support.BUILD / "tests" / name, choice, ranks,
                                         fields.get("requires", []))
                yield f"{name} -n {ranks} {choice}".strip(), support.long(test) if "long" in words else test


def python_tests():
    for source in sorted(HERE.rglob("test_*.py")):
        name = source.relative_to(HERE).with_suffix("")
        spec = importlib.util.spec_from_file_location(source.stem, source)
        module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        yield from ((f"{name} {key}", value) for key, value in vars(module).items() if key.startswith("test_"))


def is_selected(test, options):
    name, function = test
    is_long = getattr(function, "is_long", False)
    if options.long and not is_long:
        return False
    if options.words:
        return any(word in name for word in options.words)
    return options.long or not is_long


def attempt(support, test):
    name, function = test
    start, outcome, detail = time.time(), "passed", ""
    with tempfile.TemporaryDirectory(dir=support.BUILD) as tmp:
        try:
            function(pathlib.Path(tmp))
        except support.Skip as reason:
            outcome, detail = "skipped", f": {reason}"
        except Exception:
            outcome, detail = "failed", "\n" + traceback.format_exc()[-4000:]
    print(f"{outcome:7} {time.time() - start:5.1f} s  {name}{detail}", flush=True)
    return outcome


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--build", default="build")
    parser.add_argument("--long", action="store_true", help="run only the long tests")
    parser.add_argument("words", nargs="*", help="run only the tests whose names hold one of these")
    options = parser.parse_args()
    # Tests share the cores, so ranks neither stay on one nor spin while they wait.
    os.environ.update(EXPRK_BUILD=options.build, OMPI_MCA_hwloc_base_binding_policy="none",
                      OMPI_MCA_mpi_yield_when_idle="1")
    support = importlib.import_module("support")
    tests = [test for test in itertools.chain(python_tests(), c_tests(support)) if is_selected(test, options)]
    with concurrent.futures.ThreadPoolExecutor(support.CORES) as pool:
        outcomes = list(pool.map(functools.partial(attempt, support), tests))
    passed, failed, skipped = (outcomes.count(word) for word in ("passed", "failed", "skipped"))
    print(f"{passed} passed, {failed} failed" + (f", {skipped} skipped" if skipped else ""))
    return 1 if failed or not passed else 0


if __name__ == "__main__":
    sys.exit(main())
