"""What a release stored opens in every later one. Add cases for a new format; never change these."""

import base64
import pickle

import numpy as np
import pytest

import gbdsl as gb

PICKLE_1 = """
gASVSwIAAAAAAAAojAVnYmRzbJSMBk1hdHJpeJSTlCmBlH2UKIwGZm9ybWF0lEsBjAVzaGFwZZRLAksChpSMA2Nvb5SMFm51bXB5Ll9jb3JlLm11bHRp
YXJyYXmUjAxfcmVjb25zdHJ1Y3SUk5SMBW51bXB5lIwHbmRhcnJheZSTlEsAhZRDAWKUh5RSlChLAUsBhZRoDIwFZHR5cGWUk5SMAmk4lImIh5RSlChL
A4wBPJROTk5K/////0r/////SwB0lGKJQwgAAAAAAAAAAJR0lGJoC2gOSwCFlGgQh5RSlChLAUsBhZRoGIlDCAEAAAAAAAAAlHSUYmgLaA5LAIWUaBCH
lFKUKEsBSwGFlGgVjAJmOJSJiIeUUpQoSwNoGU5OTkr/////Sv////9LAHSUYolDCAAAAAAAAARAlHSUYoeUjAZsYWJlbHOUjAFhlIwBYpSGlHViaACM
BlZlY3RvcpSTlCmBlH2UKGgFSwFoBksDhZRoCGgLaA5LAIWUaBCHlFKUKEsBSwGFlGgYiUMIAQAAAAAAAACUdJRiaAtoDksAhZRoEIeUUpQoSwFLAYWU
aBiJQwgAAAAAAAAAAJR0lGKGlGguTnVijBVnYmRzbC5ydW50aW1lLnByb2dyYW2UjAdjb21waWxllJOUjDlGdW5jdGlvbiBGKHgpCiAgcmV0dXJuIHgg
KyAxCkZ1bmN0aW9uIEcoeCkKICByZXR1cm4geCAqIDKUhZRSlGhEjBNQcm9ncmFtLl9fZ2V0aXRlbV9flJOUaEmMAUaUhpRSlHSULg==
"""
NOTE = "gbdsl: type=fp64 shape=2x2 labels '%3Da ~%5B1%2C%22b%22%5D"
EDGES = f"""#{NOTE}\n# source target weight\n'=a "(1, 'b')" 2.5\n"""
FILES = {
    "mtx": f"%%MatrixMarket matrix coordinate real general\n%%GraphBLAS type double\n%{NOTE}\n2 2 1\n1 2 2.5\n",
    "csv": f"""source,target,weight,#{NOTE}\n'=a,"(1, 'b')",2.5\n""",
    "tsv": f"""source\ttarget\tweight\t#{NOTE}\n'=a\t"(1, 'b')"\t2.5\n""",
    "txt": EDGES,
    "e": EDGES,
    "gr": f"c {NOTE}\np sp 2 1\na 1 2 2.5\n",
}


def test_pickles_of_format_1():
    A, u, last, first = pickle.loads(base64.b64decode(PICKLE_1))
    assert (A.shape, A.labels, A.to_dict()) == ((2, 2), ["a", "b"], {(0, 1): 2.5})
    assert (u.shape, u.dtype, u.to_dict()) == ((3,), np.int64, {1: 0})
    assert (last(5), first(5)) == (10, 6)


@pytest.mark.parametrize("suffix", [*FILES, "npz"])
def test_files_with_a_note(suffix, tmp_path):
    path = tmp_path / f"graph.{suffix}"
    if suffix == "npz":
        arrays = {"shape": [2, 2], "data": [2.5], "indptr": np.int32([0, 1, 1]), "indices": np.int32([1])}
        np.savez(path, **arrays, _is_array=True, format=b"csr", gbdsl=NOTE.encode())
    else:
        path.write_text(FILES[suffix])
    if suffix == "e":
        path.with_suffix(".v").write_text("""'=a\n"(1, 'b')"\n""")
    A = gb.read(path)
    assert (A.shape, A.dtype, A.labels, A.to_dict()) == ((2, 2), np.float64, ["=a", (1, "b")], {(0, 1): 2.5})
