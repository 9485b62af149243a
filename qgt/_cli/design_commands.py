"""From a population to named defectives: plan, design, info, sheet, measure and decode."""

import sys
from typing import Any

import click

import qgt
from qgt._cli import options, show, study_commands

_design_file = click.argument("design_file", metavar="DESIGN")
_STATUSES = {"complete": 0, "partial": 3, "inconsistent": 4}


@click.command()
@options.together(options.plan, options.threads, options.as_json)
@click.option("-o", "--output", metavar="DESIGN", help="Save the design, as JSON.")
def plan(threads: int | None, as_json: bool, output: str | None, **settings: Any) -> None:
    """Find the design with the fewest tests for a risk."""
    from qgt._base import storage

    work = options.plan_work(**settings)
    if output is not None:
        storage.check_writable(output)
    report = study_commands.run(work, threads)
    if output is not None:
        report.result.design.save(output)
    show.result(report, as_json)


@click.command()
@options.together(options.population, options.shape, options.seed)
@click.option("-o", "--output", metavar="DESIGN", required=True, help="Where to save it, as JSON.")
def design(
    items: str, column: str | None, encoding: str | None, output: str, seed: int, **shape: Any
) -> None:
    """Make a design of your own choosing."""
    from qgt._base import words
    from qgt._design import description

    n_items, names = options.read_population(items, column, encoding)
    made = options.make_design(n_items, names, seed, options.take_shape(shape))
    made.save(output)
    click.echo(words.table(description.design_lines(made)))


@click.command()
@_design_file
@click.option("--item", help="Instead, list the tests of this item.")
@options.as_json
def info(design_file: str, item: str | None, as_json: bool) -> None:
    """Describe a design."""
    from qgt._base import check, words
    from qgt._design import description
    from qgt._files.counts import form_mark
    from qgt._results import tidy

    design = qgt.Design.load(design_file)
    if item is not None:
        wanted: Any = check.parse_number(item) if design.names is None else item
        tests = design.tests_of(wanted).tolist()
        return show.json(tests) if as_json else click.echo("\n".join(map(str, tests)))
    sizes = design._scheme.quick_pool_sizes()
    smallest = None if sizes is None else int(sizes.min())
    mean = (
        design.n_items * design.tests_per_item / design.n_tests
        if sizes is None
        else float(sizes.mean())
    )
    if as_json:
        names = ("largest_pool", "tests_per_item", "planned_for", "fingerprint")
        facts = {"degrees": design.degrees, **design._scheme.facts()}
        facts |= {name: getattr(design, name) for name in names}
        pools = {"smallest_pool": smallest, "mean_pool": mean}
        return show.json(tidy.design_columns(design) | facts | pools)
    lines = description.design_lines(design)
    least = "" if smallest is None else f"; the smallest has {smallest:,}"
    lines.insert(3, ("mean pool", f"about {mean:,.0f} items{least}"))
    click.echo(words.table([*lines, ("fingerprint", form_mark(design))]))


@click.command()
@_design_file
@click.option(
    "-o", "--output", metavar="FILE", help=".csv, .tsv, .xlsx or .mtx. [default: standard output]"
)
@click.option(
    "--layout",
    type=click.Choice(["pairs", "tests-by-items", "items-by-tests", "mtx"]),
    help="Test and item pairs (the default), a 0/1 matrix either way up, or Matrix Market.",
)
@click.option(
    "--form", metavar="FILE", help="Write a blank form for the counts. Without -o, only that."
)
def sheet(design_file: str, output: str | None, layout: Any, form: str | None) -> None:
    """List which items go into which tests."""
    design = qgt.Design.load(design_file)
    if output is not None or form is None:
        with show.progress_bar() as progress:
            qgt.write_sheet(design, output or "-", layout, progress=progress if output else None)
    if form is not None:
        qgt.write_form(design, form)


@click.command()
@_design_file
@click.argument("items_file", metavar="[ITEMS]", default="-")
@click.option(
    "-o",
    "--output",
    metavar="FILE",
    default="-",
    help=".csv, .tsv, .xlsx or .npy. [default: standard output]",
)
@options.together(options.column, options.encoding)
def measure(
    design_file: str, items_file: str, output: str, column: str | None, encoding: str | None
) -> None:
    """Compute the counts that some defective items would give."""
    from qgt._files.sheet import write_counts

    design = qgt.Design.load(design_file)
    items = qgt.read_items(design, _input(items_file, "ITEMS"), column, encoding=encoding)
    write_counts(design.measure(items), output)
    click.echo(f"Measured {len(items):,} items in {design.n_tests:,} tests.", err=True)


def _input(path: str, name: str) -> str:
    if path == "-" and sys.stdin.isatty():
        raise click.UsageError(f"give the file {name}, or pipe it in")
    return path


@click.command()
@_design_file
@click.argument("counts_file", metavar="[COUNTS]", default="-")
@click.option("--decoder", type=click.Choice(["deep", "peel"]), default="deep", show_default=True)
@options.together(options.effort, options.threads, options.encoding, options.as_json)
def decode(
    design_file: str, counts_file: str, encoding: str | None, as_json: bool, **how: Any
) -> None:
    """Name the defective items, from the counts.

    The items go to standard output, one on each line, and a summary to standard error.
    """
    from qgt._cli import verdict

    design = qgt.Design.load(design_file)
    counts = qgt.read_counts(design, _input(counts_file, "COUNTS"), encoding=encoding)
    found = design.decode(counts, **how)
    summary = verdict.summary(design, counts, found, how["decoder"])
    if as_json:
        show.json(verdict.record(design, found) | {"summary": summary})
    else:
        sys.stdout.writelines(f"{name}\n" for name in found.names)
        sys.stdout.flush()
        click.echo(summary, err=True)
    sys.exit(_STATUSES[found.status])


COMMANDS = (plan, design, info, sheet, measure, decode)
