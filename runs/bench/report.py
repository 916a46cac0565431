"""The race's table and its work-precision plots. A race is one problem's ladders, exprk's first."""
import math
import pathlib
import statistics

from course import SETTINGS, TIERS, UNSAMPLED, tier_of
from ladder import Ladder


def is_peer(ladder: Ladder) -> bool:
    return not ladder.racer.startswith("exprk")


def best_peer(race: list[Ladder], target: float) -> Ladder:
    return min(filter(is_peer, race), key=lambda ladder: ladder.time(target), default=Ladder("none"))


def cell(ladder: Ladder, target: float) -> str:
    rung = ladder.bracket(target)
    return "not reached" if rung is None else f"{ladder.time(target):#.3g} s, {ladder.runs[rung].mib} MiB"


def table(races: dict[str, list[Ladder]]) -> str:
    """One for each tier."""
    tiers = [{name: race for name, race in races.items() if tier_of(name) == tier} for tier in TIERS]
    return "\n".join(tier_table(part, tier.targets) for part, tier in zip(tiers, TIERS.values()) if part)


def tier_table(races: dict[str, list[Ladder]], targets: tuple[float, ...]) -> str:
    """A ratio above 1 says that exprk is faster. A target that exprk misses has the ratio 0, and so has the mean."""
    others = list(dict.fromkeys(ladder.racer for race in races.values() for ladder in race[1:] if "@" in ladder.racer))
    head = ["problem", "error", "exprk", "best peer", "its setting", "ratio"]
    rows = [head + [word for other in others for word in (other, "ratio")]]
    columns: list[list[float]] = [[] for _ in range(1 + len(others))]
    for name, race in races.items():
        apart = SETTINGS["problems"][name].get("apart", False)
        for target in targets:
            rivals = [best_peer(race, target), *({r.racer: r for r in race}.get(o, Ladder(o)) for o in others)]
            rows.append([name + " (apart)" * apart, f"1e{math.log10(target):.0f}", cell(race[0], target)])
            for rival, column in zip(rivals, columns):
                ratio = rival.time(target) / race[0].time(target)
                column += [ratio] if math.isfinite(ratio) and not apart else []
                rows[-1] += [cell(rival, target), *[rival.racer] * is_peer(rival),
                             f"{ratio:.2f}" if math.isfinite(ratio) else ""]
            for ladder in (ladder for ladder in race if ladder.racer == UNSAMPLED):
                rows.append([f"{name}, no samples", rows[-1][1], cell(ladder, target), "", "",
                             f"{rivals[0].time(target) / ladder.time(target):.2f}", *["", ""] * len(others)])
    worst = [min(column, default=math.nan) for column in columns]
    means = [statistics.geometric_mean(column) if least > 0 else least for column, least in zip(columns, worst)]
    for label, figures in ("geometric mean", means), ("worst", worst):
        first, *rest = (f"**{figure:.2f}**" for figure in figures)
        rows.append([label, "", "", "", "", first, *(word for figure in rest for word in ("", figure))])
    widths = [max(map(len, column)) for column in zip(*rows)]
    rows.insert(1, ["-" * width for width in widths])
    return "".join(f"| {' | '.join(map(str.ljust, row, widths))} |\n" for row in rows)


def plot(races: dict[str, list[Ladder]], path: pathlib.Path) -> None:
    import matplotlib
    matplotlib.use("Agg")
    import matplotlib.pyplot as plt

    across = min(4, len(races))
    down = math.ceil(len(races) / across)
    figure, axes = plt.subplots(down, across, figsize=(3.4 * across, 3.1 * down), squeeze=False, layout="constrained")
    for axis, (name, race) in zip(axes.flat, races.items()):
        targets = TIERS[tier_of(name)].targets
        winners = [best_peer(race, target) for target in targets]
        for ladder in race:
            runs = [run for _, run in sorted(ladder.runs.items()) if run.status == "finished"]
            if runs and (ladder in winners or not is_peer(ladder)):
                axis.loglog([run.error for run in runs], [run.seconds for run in runs],
                            "s--" if is_peer(ladder) else "o-", markersize=4, label=ladder.racer)
        for target in targets:
            axis.axvline(target, color="gray", linestyle=":")
        axis.set(title=name, xlabel="relative error", ylabel="seconds")
        axis.legend(fontsize=7)
    for axis in axes.flat[len(races):]:
        axis.set_axis_off()
    figure.savefig(path, dpi=90)
    plt.close(figure)
