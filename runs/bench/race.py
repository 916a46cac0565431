"""Time to a given error: exprk, with only the tolerance set, against SUNDIALS and PETSc's own types.

Each racer walks a ladder of tolerances until two neighbours bracket the error, and its time is interpolated between
them. A peer is cut off once it cannot beat the best so far. The deciding runs of exprk and of the best peer are then
repeated in turns, if they are short, and the least time counts.

race.json holds the problems and the peers' settings, and peers.json those that won the last search, with the rung at
which each starts. The table, the plots and all runs go to the folder bench of the build.
"""
import argparse
import dataclasses
import json
import math
import pathlib
import shlex

import report
from course import BUILD, HERE, SETTINGS, UNSAMPLED, Course, Run
from ladder import Ladder

OUT = BUILD / "bench"
SHORT = 1.0  # seconds: a longer run is not repeated
CLOSE = 1.5  # a search keeps up to three peers that are within this factor of the best

Entries = list[list[tuple[str, int]]]  # for each target, racers and their first rungs


def stored_path(course: Course) -> pathlib.Path:
    return OUT / "runs" / f"{course.name}{'-small' * course.small}-{course.ranks}{'-cpu' * course.cpu}.json"


def load(course: Course) -> list[Ladder]:
    path = stored_path(course)
    stored = json.loads(path.read_text()) if path.exists() else {}
    if stored.get("statement") != course.statement:
        return []
    return [Ladder(racer, {int(rung): Run(**run) for rung, run in runs.items()})
            for racer, runs in stored["ladders"].items()]


def store(course: Course, race: list[Ladder]) -> None:
    ladders = {ladder.racer: dataclasses.asdict(ladder)["runs"] for ladder in race}
    stored_path(course).parent.mkdir(parents=True, exist_ok=True)
    stored_path(course).write_text(json.dumps({"statement": course.statement, "ladders": ladders}, indent=1))


def race_peers(course: Course, entries: Entries, searched: list[str]) -> list[Ladder]:
    ladders: dict[str, Ladder] = {}
    for target, listed in zip(course.tier.targets, entries):
        best, usual = course.tier.patience, 1 - round(math.log10(target))
        for racer in dict.fromkeys([racer for racer, _ in listed] + searched):
            ladder = ladders.setdefault(racer, Ladder(racer))
            ladder.walk(course, target, dict(listed).get(racer, usual), best)
            if ladder.time(target) < best:
                best, usual = ladder.time(target), ladder.bracket(target) or usual
    return list(ladders.values())


def race_exprk(course: Course, racer: str, earlier: list[Ladder]) -> Ladder:
    ladder, before = Ladder(racer), next((old for old in earlier if old.racer == racer), Ladder(racer))
    for target in course.tier.targets:
        ladder.walk(course, target, before.bracket(target) or -round(math.log10(target)), course.tier.patience)
    return ladder


def repeat(course: Course, race: list[Ladder], count: int) -> None:
    for _ in range(count):
        for ladder in race:
            targets = [t for t in course.tier.targets
                       if not report.is_peer(ladder) or ladder is report.best_peer(race, t)]
            for rung in sorted({rung for target in targets for rung in ladder.deciding(target)}):
                if ladder.runs[rung].seconds < SHORT:
                    ladder.climb(course, rung, course.tier.patience)


def select(course: Course, race: list[Ladder]) -> Entries:
    entries = []
    for target in course.tier.targets:
        ranked = sorted(filter(report.is_peer, race), key=lambda ladder: ladder.time(target))
        entries.append([(ladder.racer, ladder.bracket(target) or 0) for ladder in ranked[:3]
                        if ladder.time(target) < CLOSE * ranked[0].time(target)])
    return entries


def run_race(course: Course, options: argparse.Namespace, peers: dict[str, Entries]) -> list[Ladder]:
    course.prepare()
    earlier = load(course)
    if options.alone and not any(map(report.is_peer, earlier)):
        print("  no times of the peers are stored; a run without --alone measures them")
    builds = ["exprk", *(f"exprk@{folder.resolve()}" for folder in options.also)]
    builds += [UNSAMPLED] * course.problem.get("samples dominate", False)
    race = [race_exprk(course, racer, earlier) for racer in builds]
    if not options.alone:
        searched = course.problem["search"] if options.search or course.name not in peers else []
        race += race_peers(course, peers.get(course.name, [[] for _ in course.tier.targets]), searched)
    repeat(course, race, options.repeats)
    race += [ladder for ladder in earlier if options.alone and report.is_peer(ladder)]
    store(course, race)
    return race


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    add = parser.add_argument
    add("words", nargs="*", help=f"only the problems whose names hold one of these: {', '.join(SETTINGS['problems'])}")
    add("--alone", action="store_true", help="run only exprk, against the peers' times of the last full run")
    add("--also", type=pathlib.Path, action="append", default=[], metavar="BUILD", help="race this build of exprk too")
    add("--search", action="store_true", help="try all the peers of race.json, and write a new peers.json to the build")
    add("--commands", action="store_true", help="print the command that runs each problem under exprk, and stop")
    add("--small", action="store_true", help="small sizes, to try the race itself")
    add("--cpu", action="store_true", help="processor time, for a busy machine")
    add("--ranks", type=int, default=1)
    add("--repeats", type=int, default=1)
    add("--references", type=pathlib.Path, default=OUT / "references", metavar="FOLDER", help="where they are kept")
    options = parser.parse_intermixed_args()
    options.names = [name for name in SETTINGS["problems"] if any(word in name for word in options.words or [""])]
    if not options.names:
        parser.error(f"no such problem; there are {', '.join(SETTINGS['problems'])}")
    return options


def main() -> None:
    options = parse()
    peers = json.loads((HERE / "peers.json").read_text())
    races, winners = {}, {}
    for name in options.names:
        course = Course(name, options.small, options.ranks, options.cpu, options.references)
        if options.commands:
            print(shlex.join(course.command("exprk", 1e-6)))
        elif course.lacks():
            print(f"{name}: skipped, since {course.lacks()}")
        else:
            print(name, flush=True)
            races[name] = run_race(course, options, peers)
            winners[name] = select(course, races[name])
            report.plot({name: races[name]}, OUT / f"{name}.png")
    if not races:
        return
    if options.search:
        peers.update(winners)
        lines = ",\n".join(f' "{name}": {json.dumps(entries)}' for name, entries in peers.items())
        (OUT / "peers.json").write_text(f"{{\n{lines}\n}}\n")
    report.plot(races, OUT / "race.png")
    (OUT / "race.md").write_text(report.table(races))
    print(f"\n{report.table(races)}")


if __name__ == "__main__":
    main()
