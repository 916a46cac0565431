"""The long run of tests/ts/property.c: spreads the draws over the cores, on one rank and on two, and sums up.

Words after -- go to the program, as in: property.py 2000 -- -ts_type rosw -only jacobian=exact
Every draw's line is kept in property.log in the build folder.
"""
import argparse
import collections
import concurrent.futures
import os
import re
import subprocess
import sys
import threading
import time

os.environ.update(OMPI_MCA_hwloc_base_binding_policy="none", OMPI_MCA_mpi_yield_when_idle="1")
import support  # noqa: E402

BATCH = 250
PAIRED = 5  # every fifth batch runs on two ranks
SOUND = ("right", "refused")


def watch(line, patience):
    """The lines that a command prints, until it ends or is silent for too long."""
    with subprocess.Popen(line, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT,
                          errors="replace") as process:
        while True:
            timer = threading.Timer(patience, process.terminate)
            timer.start()
            text = process.stdout.readline()
            timer.cancel()
            if not text:
                return
            yield text.rstrip()


def run_batch(first, end, ranks, options):
    """One line for each draw. A draw that crashes or hangs costs only itself: the batch goes on after it."""
    results = []
    while first < end:
        pending, other, finished = None, [], False
        line = support.command(support.BUILD / "tests" / "ts" / options.program,
                               ["-seed", first, "-draws", end - first, "-verbose",
                                "-patience", options.patience, *options.words], ranks)
        with support.cores(ranks):
            for text in watch(line, 5 + 2 * options.patience):
                if text.startswith("start -seed"):
                    pending, other = text, []
                elif re.match(r"[a-z-]+ -seed \d+ \|", text):
                    pending = None
                    results.append(text.replace(" |", f" | ranks={ranks}", 1))
                else:
                    finished |= bool(re.match(r"\d+ right, ", text))
                    other.append(text)
        if finished:
            break
        if not pending:
            raise RuntimeError("\n".join([" ".join(line), *other]))
        cause = next((text for text in other if re.search("[a-z]", text) and "-----" not in text), "no end")
        results.append(f"crash{pending[5:]} | | {cause}".replace(" |", f" | ranks={ranks}", 1))
        first = int(pending.split()[2]) + 1
    return results


def summarise(lines):
    """The choices that go with faults most often, and the count of each verdict."""
    drawn, failed = collections.Counter(), collections.Counter()
    for line in lines:
        choices = line.split("|")[1].split()
        drawn.update(choices)
        if not line.startswith(SOUND):
            failed.update(choices)
    common = [choice for choice in failed if drawn[choice] >= max(10, len(lines) / 100)]
    for choice in sorted(common, key=lambda choice: -failed[choice] / drawn[choice])[:12]:
        print(f"{failed[choice]:6} faults in {drawn[choice]:6} draws with {choice}")
    verdicts = collections.Counter(line.split()[0] for line in lines)
    print(f"{len(lines)} draws:", ", ".join(f"{count} {verdict}" for verdict, count in verdicts.most_common()))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("draws", type=int, nargs="?", default=20000)
    parser.add_argument("--program", default="property", help="in tests/ts")
    parser.add_argument("--seed", type=int, default=1, help="the first seed")
    parser.add_argument("--ranks", type=int, help="for all draws")
    parser.add_argument("--jobs", type=int, default=support.CORES)
    parser.add_argument("--patience", type=float, default=30, help="seconds after which a draw counts as endless")
    cut = sys.argv.index("--") if "--" in sys.argv else len(sys.argv)
    options = parser.parse_args(sys.argv[1:cut])
    options.words = sys.argv[cut + 1:]
    start, end, size = time.time(), options.seed + options.draws, min(BATCH, -(-options.draws // PAIRED))
    lines = []
    path = support.BUILD / f"{options.program}.log"
    with concurrent.futures.ThreadPoolExecutor(options.jobs) as pool, open(path, "w") as log:
        batches = [(first, min(first + size, end), options.ranks or 1 + (i % PAIRED == PAIRED - 1), options)
                   for i, first in enumerate(range(options.seed, end, size))]
        batches.sort(key=lambda batch: batch[2])  # so that no core waits for a batch that needs two
        for results in pool.map(lambda batch: run_batch(*batch), batches):
            lines += results
            for line in results:
                print(line, file=log, flush=True)
                if not line.startswith(SOUND):
                    print(line, flush=True)
    summarise(lines)
    print(f"{time.time() - start:.0f} s")
    return 0 if lines and all(line.startswith(SOUND) for line in lines) else 1


if __name__ == "__main__":
    sys.exit(main())
