"""Files that could pass for something else. Each must be read rightly, or refused."""

from pathlib import Path

import numpy as np
import openpyxl
import pytest
from support import cli
from test_matrices import MATRIX, SAMPLES, WELLS, members, text
from test_reading import saved, workbook

import qgt

NUMBERS = tuple(map(str, range(1, 9)))
POOLS = tuple(f"Pool {number}" for number in NUMBERS)
IN_WELLS = qgt.Design.from_matrix(MATRIX, names=SAMPLES, test_names=WELLS)
COUNTS = MATRIX[:, 3].tolist()
ROWS = list(zip(WELLS, COUNTS, strict=True))
ZEROS = [(well, 0) for well in WELLS]
GRID = [["", 1, 2, 3, 4], ["A", *COUNTS[:4]], ["B", *COUNTS[4:]]]
HELD = [[SAMPLES[item] for item in np.flatnonzero(row)] for row in MATRIX]
PLACES = [f"C{number}" for number in range(1, 15)]


@pytest.fixture(autouse=True)
def _design():
    IN_WELLS.save("d.json")


def beside(*columns):
    """Rows from columns, where the last is itself rows."""
    return [[*firsts, *rest] for *firsts, rest in zip(*columns, strict=True)]


def padded(lists, filler):
    return [own + [filler] * (max(map(len, lists)) - len(own)) for own in lists]


@pytest.mark.parametrize("heading", ["Target", "Plate", "Date", "Run ID", "Dye Name", "Operator"])
def test_two_runs_never_pass_for_replicates(heading):
    rows = [(1, "a", *row) for row in ZEROS] + [(1, "b", *row) for row in ROWS]
    path = saved(text([("Run", heading, "Well", "Count"), *rows]))
    with pytest.raises(ValueError, match="several runs: 'a', 'b'"):
        qgt.read_readings(IN_WELLS, path)
    assert qgt.read_counts(IN_WELLS, path, run="b").tolist() == COUNTS


def test_a_column_that_only_describes_parts_nothing():
    rows = [(*row, at // 3, "a", "b") for at, row in enumerate(ROWS)]
    path = saved(text([("test", "count", "run", "name", "name"), *rows]))
    assert qgt.read_counts(IN_WELLS, path).tolist() == COUNTS


def test_targets_are_chosen_by_their_very_names_and_are_no_replicates():
    rows = [("HPV+", *row) for row in ZEROS] + [("HPV-", *row) for row in ROWS]
    saved(text([("Target", "Well", "Count"), *rows]))
    assert cli("decode d.json file.csv --run HPV-").stdout == "S4\n"
    assert "several runs" in cli("decode d.json file.csv --run hpv", status=2).stderr
    assert "not replicates" in cli("decode d.json file.csv --replicates", status=2).stderr


@pytest.mark.parametrize("test_names", [None, NUMBERS, POOLS])
@pytest.mark.parametrize("well", ["{}", "A{}"])
@pytest.mark.filterwarnings("ignore:its tests run from 1")
def test_the_name_of_a_pool_beats_its_place(test_names, well):
    design = qgt.Design.from_matrix(MATRIX, test_names=test_names)
    rows = [(well.format(8 - test), POOLS[test], COUNTS[test]) for test in range(8)]
    path = saved(text([("Well", "Sample Name", "Count"), *rows[::-1]]))
    assert qgt.read_counts(design, path).tolist() == COUNTS


def test_an_omitted_well_is_no_negative():
    rows = [(well, count == 1, 0) for well, count in ROWS]
    saved(text([("Well", "Omit", "Count"), *rows]))
    assert "is missing" in cli("decode d.json file.csv", status=2).stderr


def test_no_sheet_of_results_is_passed_over_in_silence():
    saved(workbook([("pool", "count"), *ZEROS], GRID), "book.xlsx")
    assert "'Sheet2' may hold results too" in cli("decode d.json book.xlsx").stderr
    assert cli("decode d.json book.xlsx --all-runs").stdout == "Sheet2\tS4\n"


@pytest.mark.parametrize(
    "rows",
    [
        [("Row", "Column", "Count"), *((well[0], well[1], count) for well, count in ROWS)],
        [GRID[0], *([*row, 450] for row in GRID[1:])],
        [["", "1.0", "2.0", "3.0", "4.000e+00"], *GRID[1:]],
        [("Well", "Count"), *ROWS, (), ("Analysis Type", "")],
    ],
)
def test_what_instruments_add(rows):
    assert qgt.read_counts(IN_WELLS, saved(text(rows))).tolist() == COUNTS


def test_a_second_dye_in_a_grid_is_refused():
    rows = [GRID[0], ["A", 0, 0, 0, 0], ["", *COUNTS[:4]], ["B", 0, 0, 0, 0], ["", *COUNTS[4:]]]
    with pytest.raises(ValueError, match="row 3: it has readings but no row letter"):
        qgt.read_counts(IN_WELLS, saved(text(rows)))


def test_names_are_wells_only_where_they_can_be():
    qgt.Design.from_matrix(MATRIX, test_names=[f"P{n}" for n in NUMBERS]).save("p.json")
    assert ",P1,1,A01" in cli("sheet p.json --layout transfers").stdout
    qgt.Design.from_matrix(MATRIX, test_names=[f"K{n}" for n in NUMBERS]).save("k.json")
    said = cli("sheet k.json --layout transfers --plate 96", status=2).stderr
    assert "K01 is not on a 96-well plate" in said


NUMBERED = [row[1:] for row in members(MATRIX, NUMBERS)]
OF_SAMPLES = [row[1:] for row in members(MATRIX.T, SAMPLES)]
MATRICES = {
    "a column for each pool": [POOLS, *zip(*padded(HELD, ""), strict=True)],
    "every pair, with a flag": [
        ("pool", "sample", "in"),
        *((WELLS[t], SAMPLES[i], MATRIX[t, i]) for t, i in np.ndindex(MATRIX.shape)),
    ],
    "a matrix with wells": [("Sample", "Well", *POOLS), *beside(SAMPLES, PLACES, MATRIX.T)],
    "lists with wells": [
        ("Sample", "Well", *POOLS[:3]),
        *beside(SAMPLES, PLACES, OF_SAMPLES),
    ],
    "lists with sizes": [
        ("Pool", "Size", "Samples"),
        *zip(NUMBERS, map(len, HELD), map(" ".join, HELD), strict=True),
    ],
    "codes in one cell": [
        ("Pool", "Samples"),
        *((n, '"AB-' + ", AB-".join(own) + '"') for n, own in zip(NUMBERS, HELD, strict=True)),
    ],
    "a corner for the columns": [("Sample", *SAMPLES), *beside(POOLS, MATRIX)],
    "a pool called Test": [("", *SAMPLES), *beside((*WELLS[:4], "Test", *WELLS[5:]), MATRIX)],
    "labels last": [(*SAMPLES, "Pool"), *([*r, w] for r, w in zip(MATRIX, WELLS, strict=True))],
    "# for a corner": [("#", *range(101, 115)), *beside(NUMBERS, MATRIX)],
    "slashes in labels": [[f"24/{n}" for n in range(101, 115)], *MATRIX],
    "padded with zeros": padded(NUMBERED, 0),
    "padded with NaN": padded(NUMBERED, "NaN"),
    "real numbers": [[f"{n:.18e}" for n in pair] for pair in np.argwhere(MATRIX)],
    "fenced": [["```"], *MATRIX, ["```"]],
}


@pytest.mark.parametrize("shape", MATRICES)
@pytest.mark.filterwarnings("ignore:.*taken as padding")
def test_a_matrix_that_could_pass_for_another(shape):
    assert np.array_equal(qgt.read_design(saved(text(MATRICES[shape]))).matrix().toarray(), MATRIX)


def test_ranges_of_samples():
    design = qgt.read_design(saved('Pool,Samples\n1,1-2\n2,3-4\n3,"1,3"\n'))
    assert design.matrix().toarray().tolist() == [[1, 1, 0, 0], [0, 0, 1, 1], [1, 0, 1, 0]]


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ([("", *SAMPLES), *beside(WELLS, 5 * MATRIX)], "only 0 and 1, got '5'"),
        ([("pool", "sample"), *np.argwhere(MATRIX), (3, "NaN")], "'NaN' among the numbers"),
        ([("pool", "sample"), *np.argwhere(MATRIX), (3, "#DIV/0!")], "'#DIV/0!' among the numbers"),
    ],
)
def test_a_matrix_with_other_things_in_it_is_refused(rows, cause):
    with pytest.raises(ValueError, match=cause):
        qgt.read_design(saved(text(rows)))


def test_new_names_may_not_shuffle_a_matrixs_own():
    saved(text([("", *SAMPLES), *beside(WELLS, MATRIX)]))
    saved("\n".join(SAMPLES[::-1]), "names.txt")
    said = cli("design --matrix file.csv --items names.txt -o e.json", status=2).stderr
    assert "'S14' in place 1, and the matrix has it in place 14" in said


@pytest.mark.parametrize(
    ("answers", "items", "warning"),
    [
        (("Non-reactive", "Reactive"), [1], "only the items"),
        (("positive", "confirmed"), [0, 1], "every row"),
        (("", ""), [0, 1], "every row"),
    ],
)
def test_a_column_of_results_beside_items_is_never_ignored_in_silence(answers, items, warning):
    path = saved(text([("sample", "result"), *zip(SAMPLES, answers, strict=False)]))
    with pytest.warns(UserWarning, match=warning):
        assert qgt.read_items(IN_WELLS, path).tolist() == items


def test_notes_above_names_and_sums_below_are_no_samples():
    with pytest.warns(UserWarning, match="as a title|no sample"):
        names = qgt.read_names(saved("#rack=7\n#by=lab\nBarcode\nx1\nx2\nTotal\nGrand total\n"))
    assert names == ["x1", "x2"]


@pytest.mark.parametrize(
    "command", ["sheet d.json --form", "sheet d.json -o", "measure d.json i -o"]
)
def test_only_what_can_be_made_again_is_written_over(command):
    saved("S1", "i")
    cli(f"{command} file.csv")
    qgt.Design.from_matrix(MATRIX[1:], names=SAMPLES).save("other.json")
    cli(f"{command} file.csv".replace("d.json", "other.json"))
    assert not Path("file.backup1.csv").exists()
    cli(f"{command} {saved(text(GRID))}")
    assert Path("file.backup1.csv").read_text() == text(GRID)


def test_results_that_were_added_to_our_workbook_are_read_and_kept():
    cli("sheet d.json -o book.xlsx")
    book = openpyxl.load_workbook("book.xlsx")
    sheet = book.create_sheet("Results")
    for row in GRID:
        sheet.append(row)
    book.save("book.xlsx")
    assert cli("decode d.json book.xlsx").stdout == "S4\n"
    cli("sheet d.json -o book.xlsx")
    assert "Results" in openpyxl.load_workbook("book.backup1.xlsx").sheetnames
