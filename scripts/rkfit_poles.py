"""Prints src/phi/poles/rkfit.def: the built-in RKFIT poles, as the command exprk-poles fits them."""
import argparse
import subprocess

INTERVALS = {30: "1e6", 60: "1e8"}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("command", help="the path of exprk-poles")
    command = parser.parse_args().command
    lines = ['/* Written by "make tables" with scripts/rkfit_poles.py. Degree, real part, imaginary part. */']
    for degree, interval in INTERVALS.items():
        words = [command, "fit", "-degree", str(degree), "-interval", interval, "-times", "0.01,1"]
        title, _, *rows = subprocess.run(words, stdout=subprocess.PIPE, text=True, check=True).stdout.splitlines()
        poles = [complex(*map(float, row.split())) for row in rows]
        lines.append(f"/* {title.lstrip('# ')} */")
        lines += [f"{{{degree}, {z.real!r}, {z.imag!r}}}," for z in poles if z.imag >= 0]
    print("\n".join(lines))


if __name__ == "__main__":
    main()
