"""A laboratory's pooling matrix opens in whatever shape it was saved."""

import gzip
import io
import logging

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.io import mmwrite
from support import cli
from test_reading import npy, ods, saved, workbook

import qgt

MATRIX = qgt.Design.pools(14, 8, 3, seed=1).matrix().toarray()
WELLS = ("A1", "A2", "A3", "A4", "B1", "B2", "B3", "B4")
SAMPLES = tuple(f"S{number}" for number in range(1, 15))
FROM_1 = tuple(map(str, range(1, 9))), tuple(map(str, range(1, 15)))
FRAME = pd.DataFrame(MATRIX, WELLS, SAMPLES)
PAIRS = np.argwhere(MATRIX)


def text(rows, delimiter=","):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


def members(matrix, labels, first=1):
    return [
        [label, *(np.flatnonzero(row) + first)] for label, row in zip(labels, matrix, strict=True)
    ]


def matrix_market(matrix):
    mmwrite(file := io.BytesIO(), matrix)
    return file.getvalue()


CROSSES = [
    ["well", *SAMPLES],
    *([w, *np.where(row, "x", "")] for w, row in zip(WELLS, MATRIX, strict=True)),
]
UNNAMED, NAMED = (None, None), (WELLS, SAMPLES)
GOOD_MATRICES = {
    "bare": (text(MATRIX), UNNAMED),
    "a row for each sample": (text(MATRIX.T, " "), UNNAMED),
    "savetxt": ("# pools\n" + text(np.char.mod("%.18e", MATRIX.T)), UNNAMED),
    "decimal commas": (text(np.char.mod("%d,0", MATRIX), ";"), UNNAMED),
    "decimal commas and spaces": (text(np.char.mod("%d,0", MATRIX), " "), UNNAMED),
    "packed": (text(MATRIX, ""), UNNAMED),
    "truth": (text(MATRIX.astype(bool), "\t"), UNNAMED),
    "pandas": (FRAME.to_csv(), NAMED),
    "pandas, turned": (FRAME.T.to_csv(), NAMED),
    "pandas, counted": (pd.DataFrame(MATRIX).to_csv(), UNNAMED),
    "no row labels": (FRAME.to_csv(index=False), (None, SAMPLES)),
    "no header": (FRAME.to_csv(header=False), (WELLS, None)),
    "numbers from 1": (pd.DataFrame(MATRIX, *FROM_1).to_csv(), FROM_1),
    "R": (text([SAMPLES], " ") + FRAME.to_csv(header=False, sep=" "), NAMED),
    "crosses": (text(CROSSES), NAMED),
    "title and empty rows": (
        ("Série 2\n\n" + text(CROSSES, ";").replace("\n", "\r\n;;\r\n")).encode("utf-16"),
        NAMED,
    ),
    "totals": (FRAME.assign(Total=MATRIX.sum(axis=1)).T.assign(Sum=3).to_csv(), NAMED),
    "pairs": ("pool\t sample\n" + text(PAIRS + 1, "\t "), FROM_1),
    "pairs, turned": ("Plate 7\nSample ID,Pool\n" + text(PAIRS[::-1, ::-1] + 1), FROM_1),
    "bare pairs": (text(PAIRS[:, ::-1], " "), UNNAMED),
    "named pairs": (text((SAMPLES[i], WELLS[t]) for t, i in PAIRS), NAMED),
    "a line for each sample": (text(members(MATRIX.T, SAMPLES), "\t"), (FROM_1[0], SAMPLES)),
    "a line for each pool": ("pool,samples\n" + text(members(MATRIX, range(1, 9))), FROM_1),
    "colons": (text(members(MATRIX, [f"{w}:" for w in WELLS]), " "), (WELLS, FROM_1[1])),
    "lists in a cell": (
        "sample,pools\n"
        + text(
            [s, " ".join(np.array(WELLS)[c > 0])] for s, c in zip(SAMPLES, MATRIX.T, strict=True)
        ),
        NAMED,
    ),
    "unlabelled lines": (text(row[1:] for row in members(MATRIX.T, SAMPLES)), FROM_1),
    "npy": (npy(MATRIX.T.astype(bool)), UNNAMED),
    "npy of pairs": (npy(PAIRS), UNNAMED),
    "Matrix Market": (matrix_market(sparse.coo_array(MATRIX.T)), FROM_1),
    "dense Matrix Market": (matrix_market(MATRIX), FROM_1),
    "xlsx": (
        workbook(
            [["See the next sheet"]],
            [["Plate 7"], [], *([None, *map(str, row)] for row in CROSSES)],
        ),
        NAMED,
    ),
    "ods": (
        ods(
            {
                "design": [
                    ["", *SAMPLES],
                    *([w, *row] for w, row in zip(WELLS, MATRIX.tolist(), strict=True)),
                ]
            }
        ),
        NAMED,
    ),
    "gzip": (gzip.compress(FRAME.to_csv().encode()), NAMED),
}


@pytest.mark.filterwarnings("ignore:.*left out as a total")
@pytest.mark.parametrize("shape", GOOD_MATRICES)
def test_a_matrix_in_any_shape(shape):
    content, names = GOOD_MATRICES[shape]
    design = qgt.read_design(saved(content))
    assert np.array_equal(design.matrix().toarray(), MATRIX)
    assert (design.test_names, design.names) == names


@pytest.mark.parametrize(
    "layout", ["pairs", "tests-by-items", "items-by-tests", "transfers", "mtx"]
)
@pytest.mark.parametrize("suffix", ["csv", "tsv.gz", "xlsx"])
@pytest.mark.filterwarnings("ignore:#N/A is read as a label")
def test_every_sheet_that_qgt_writes_opens(layout, suffix):
    path = "sheet.mtx" if layout == "mtx" else f"sheet.{suffix}"
    odd = ["007", "=A1", "Zoë", "a b", "a,b", "plate_x0041_1", "#N/A", "-1"]
    tall = qgt.Design(len(odd), 3, 2, names=odd)  # It has more tests than items.
    for design in (qgt.Design.from_matrix(FRAME), qgt.Design.from_matrix(MATRIX), tall):
        qgt.write_sheet(design, path, layout)
        again = qgt.read_design(path)
        for item in range(design.n_items):
            name = item if layout == "mtx" or design.names is None else design.names[item]
            assert np.array_equal(again.tests_of(name), design.tests_of(item))
        assert layout == "mtx" or again.test_names == design.test_names


def test_it_says_what_it_understood_and_can_be_overruled(caplog):
    said = cli(f"design --matrix {saved(text(MATRIX.T))} -o d.json").stderr
    assert "8 pools (0 to 7) and 14 samples (0 to 13). Each row is a sample" in said
    assert "14 pools" in cli("design --matrix file.csv --rows tests -o e.json").stderr
    with caplog.at_level(logging.INFO, "qgt"):
        assert qgt.read_design("file.csv") == qgt.read_design("d.json")
    assert "Each row is a sample" in caplog.text
    degree_2 = saved("1 2\n1 3\n2 3\n1 4\n2 4\n")
    assert qgt.read_design(degree_2, layout="lists").n_items == 5


def test_the_owners_numbers_are_kept_and_a_lost_sample_is_named():
    pairs = [(t + 1, i + 1) for t, i in PAIRS if i != 5]
    assert (
        "in no pool, so no test can clear them: 6"
        in cli(f"design --matrix {saved(text(pairs))} -o d.json").stdout
    )
    counts = saved(text(enumerate(MATRIX[:, 11], 1)), "counts.csv")
    answer = cli(f"decode d.json {counts}")
    assert (answer.stdout, "Retest alone: 6." in answer.stderr) == ("12\n", True)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (FRAME.to_csv().replace("A2,0", "A2,2").replace("A2,1", "A2,2"), "only 0 and 1|row 3"),
        (FRAME.replace({"S3": {1: 2}}).to_csv(), "column 4: a matrix holds only 0 and 1, got '2'"),
        (text(MATRIX).replace(",0,", ",,", 1), "row 1, column . is blank"),
        (text(MATRIX)[:-3], "row 8, column 14 is blank"),
        (text(np.eye(3, dtype=int)), "--rows"),
        (FRAME.rename(columns={"S2": "S1"}).to_csv(), "must differ, got 'S1'"),
        (text([*PAIRS, PAIRS[0]]), "row 43: it puts a sample into a pool again, as row 1"),
        ("x,,x\n,,\n,x,x\n", "row 2 is blank, and may be a row of zeros"),
        (workbook(MATRIX.tolist(), MATRIX.T.tolist()), "--sheet"),
        (npy(MATRIX * 0.5), "only 0 and 1, got 0.5"),
        ("%%MatrixMarket matrix coordinate pattern general\n9999999 9999999 1\n1 1\n", "size"),
        ("a\nb\n", "one column"),
        ("", "empty"),
    ],
    ids=range(13),
)
def test_a_doubtful_matrix_is_refused(content, cause):
    with pytest.raises(ValueError, match=f"cannot read a design from file.csv: .*({cause})"):
        qgt.read_design(saved(content))
