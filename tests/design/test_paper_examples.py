"""Examples 1 and 2 of the paper, bit for bit."""

import numpy as np

import qgt


def bits(text):
    return np.array([[int(bit) for bit in row] for row in text.split()])


T = bits("01011000110011 00110011010110 10010101011010")
A = bits("""
    01011000110011 00001000010011 00010000110010 01000000100011
    00110011010110 00000010010110 00010001010100 00100001000110
    10010101011010 00000100011010 00010001011000 10000001001010
""")
Y = [1, 0, 1, 0, 2, 0, 2, 1, 3, 1, 3, 2]


def test_matrix_counts_and_items(backend):
    design = qgt.Design.from_adjacency(T, t=1, labels=[1, 2, 4, 3, 6, 7, 5])
    assert np.array_equal(design.matrix().toarray(), A)
    assert design.measure([3, 7, 10]).tolist() == Y
    found = design.decode(Y, decoder="peel")
    assert (found.status, found.items.tolist(), found.unique) == ("complete", [3, 7, 10], True)
    assert design.degrees == {1: 10 / 14, 2: 1 / 14, 3: 3 / 14}
