"""The command line: how quickly it starts, and how it scales with the size of a file."""

import subprocess
from pathlib import Path

import numpy as np
from timing import QGT, in_turns, peak_megabytes, random_set, show, timer

import qgt


def _command(arguments: str) -> float:
    command = timer(subprocess.run, [*QGT, *arguments.split()], check=True, capture_output=True)
    return float(np.median(in_turns(5, command)))


def run() -> None:
    show("`qgt --help`", f"{_command('--help'):.2g} s")
    for n_bins in (20, 5814, 71_429):
        design = qgt.Design(2**32, n_bins, 2)
        design.save(f"{n_bins}.json")
        counts = design.measure(random_set(2**32, n_bins, 0))
        Path("counts.csv").write_text(
            "test,count\n" + "".join(f"{t},{c}\n" for t, c in enumerate(counts))
        )
        code = f"import qgt; d = qgt.Design.load('{n_bins}.json')"
        code += "; d.decode(qgt.read_counts(d, 'counts.csv'))"
        took = _command(f"decode {n_bins}.json counts.csv")
        show(
            f"`qgt decode`, {design.n_tests:,} counts",
            f"{took:.2g} s, {peak_megabytes(code):.0f} MB",
        )
