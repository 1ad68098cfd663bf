"""Run the named benchmarks, or all of them; with --write, rewrite docs/benchmarks.md from a whole run."""

import argparse
import importlib
import os
import platform
import re
import sys
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.harness import Figure

HERE = Path(__file__).parent
FIRST = ("positions", "swaps", "callables", "projection", "service", "workers")  # what most readers look for
PREFACE = """# Benchmarks

`make bench` runs every benchmark and rewrites this page. Each ratio compares two measurements from the same run, with
one BLAS thread on both sides. Some need the real data files (see [Testing](testing.md)). The machine is a shared
virtual one, on which a timing can differ by half from one run to the next.

Hardware: {hardware}.
"""


def hardware() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    processor = model[1] if model else platform.machine()
    software = f"{platform.system()}, Python {platform.python_version()}"
    return f"{processor}, {os.cpu_count()} cores, {memory:.0f} GiB, {software}"


def row(figure: Figure) -> str:
    value = f"{figure.value:,.0f}" if abs(figure.value) >= 100 else f"{figure.value:.3g}"
    return f"| {figure.what} | {figure.peer} | **{value}{figure.unit}** | {figure.detail} |"


def missed(figure: Figure) -> str:
    """For whoever runs the benchmarks. The page shows no targets."""
    bounds = (("at least", figure.at_least), ("at most", figure.at_most))
    target = " and ".join(f"{side} {bound:g}{figure.unit}" for side, bound in bounds if bound is not None)
    return f"Missed: {figure.what}: {figure.value:.4g}{figure.unit}, where the target is {target}."


def section(name: str) -> str:
    module = importlib.import_module(f"benchmarks.{name}")
    import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that the limit reaches it)

    with threadpool_limits(1):
        figures = module.run()
    for figure in figures:
        if not figure.met:
            print(missed(figure), file=sys.stderr, flush=True)
    table = ["| Work | Peer | Result | Measured |", "|---|---|---|---|", *map(row, figures)]
    return "\n".join([f"## {module.TITLE}", "", f"`python -m benchmarks {name}`", "", *table, ""])


def main() -> None:
    found = sorted(file.stem for file in HERE.glob("*.py") if re.search(r"^TITLE =", file.read_text(), re.MULTILINE))
    known = list(dict.fromkeys([*FIRST, *found]))
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(known))
    parser.add_argument("--write", action="store_true")
    arguments = parser.parse_args()
    if arguments.write and arguments.names:
        parser.error("--write takes a whole run: name no benchmark")
    sections = []
    for name in arguments.names or known:
        sections.append(section(name))
        print(sections[-1], flush=True)
    if arguments.write:
        (HERE.parent / "docs" / "benchmarks.md").write_text("\n".join([PREFACE.format(hardware=hardware()), *sections]))


if __name__ == "__main__":
    main()
