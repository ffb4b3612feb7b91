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
ERRORS_1 = """
gASV9QEAAAAAAABdlCiMBWdiZHNslIwFRXJyb3KUk5SMK2V4cGVjdGVkIGEgdmFsdWUsIGZvdW5kIHRoZSBlbmQgb2YgdGhlIGxpbmWUjBVnYmRzbC5j
b21waWxlci5lcnJvcnOUjARTcGFulJOUKYGUfZQojAZzb3VyY2WUaAWMBlNvdXJjZZSTlCmBlH2UKIwEdGV4dJSMDXggPSAxCnkgPSB4ICuUjARmaWxl
lIwEYS5nYpR1YowFc3RhcnSUSw2MA2VuZJRLDowEbGluZZRLAnVijCpwdXQgYSBuYW1lLCBhIG51bWJlciBvciBhbiBleHByZXNzaW9uIGhlcmWUh5RS
lH2UKIwIX21lc3NhZ2WUaASMBV9zcGFulGgIjARfZml4lGgWdWKMFWdiZHNsLnJ1bnRpbWUucmVzdWx0c5SMC19Ob1N1Y2hOYW1llJOUjB50aGUgcHJv
Z3JhbSBkb2VzIG5vdCB3cml0ZSAneSeUTowLaXQgd3JpdGVzIHiUh5RSlH2UKGgaaCBoG05oHGghdWJoBYwLT3V0T2ZNZW1vcnmUk5SMM291dCBvZiBt
ZW1vcnk6IHRoZSBwcm9ncmFtIG5lZWRlZCBhIGZ1cnRoZXIgOCBieXRlc5ROjAdtYXNrIGl0lIeUUpR9lChoGmgnaBtOaBxoKHViZS4=
"""
PROGRAMS_2 = """
gASVvgEAAAAAAACMFWdiZHNsLnJ1bnRpbWUucHJvZ3JhbZSMCl91bnBpY2tsZWSUk5SMHUZ1bmN0aW9uIEYoeCkKICByZXR1cm4geCArIDEKlIwIaW5u
ZXIuZ2KUfZSHlIw9dXNlIGlubmVyCkZ1bmN0aW9uIEcoeCkKICByZXR1cm4gMiAqIGlubmVyKHgpCnJldHVybiBHKGspICsgMZSMB21haW4uZ2KUfZSM
BWlubmVylEsAc4eUhpROhpRSlGgCaANoBH2Uh5RoB2gIfZRoCksAc4eUhpSMAUeUhpRSlIwFZ2Jkc2yUjAVFcnJvcpSTlIwNYHhgIGlzIGEgbGlzdJSM
GGdiZHNsLmNvbXBpbGVyLmlyLmVycm9yc5SMBFNwYW6Uk5QpgZR9lCiMBnNvdXJjZZRoG4wGU291cmNllJOUKYGUfZQojAR0ZXh0lGgDjARmaWxllGgE
jAdpc191c2VklIh1YowFc3RhcnSUSxeMA2VuZJRLGIwEbGluZZRLAnVijBRwaWNrIGFuIGl0ZW06IGB4WzBdYJSHlFKUfZQojAhfbWVzc2FnZZRoGowF
X3NwYW6UaB6MBF9maXiUaCt1YoeULg==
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


def test_pickled_errors_of_format_1():
    syntax, missing, memory = errors = pickle.loads(base64.b64decode(ERRORS_1))
    assert all(isinstance(error, gb.Error) for error in errors)
    assert str(syntax).startswith(
        "a.gb, line 2: expected a value, found the end of the line\n    y = x +\n           ^\n"
    )
    assert isinstance(missing, KeyError) and str(missing) == "the program does not write 'y'\nfix: it writes x"
    assert isinstance(memory, MemoryError) and str(memory).endswith("a further 8 bytes\nfix: mask it")


def test_pickled_programs_with_the_files_that_they_use():
    statements, function, error = pickle.loads(base64.b64decode(PROGRAMS_2))
    with gb.options(target="reference"):
        assert (statements(5), function(5)) == (13, 12)
    assert str(error).startswith("inner.gb, line 2: `x` is a list\n    return x + 1\n")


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
