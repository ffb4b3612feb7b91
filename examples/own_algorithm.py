"""Writes an algorithm that the library lacks, the k-core, then reads its plan and runs it."""

import networkx as nx

import gbdsl as gb

# The k-core is what remains when vertices with fewer than k neighbours are removed, until there are none.
kcore = gb.compile("""
    Function KCore(A, k)
        degree = [+_j offdiag(A) pair TRUE]
        leaving = select(degree < k)
        while nvals(leaving) > 0 do
            degree<{leaving}> = empty
            lost<<{degree}>> = leaving +.pair A
            degree -= lost
            leaving = select(degree * (lost pair TRUE) < k)
        return degree
""")


def main() -> None:
    A = gb.Matrix.from_networkx(nx.les_miserables_graph())
    print("The plan is the program, with a note on each loop over the data. Steps joined by + share one loop.\n")
    print(kcore.plan(A, 3))

    with gb.options(fuse=False):
        unfused = len(kcore.plan(A, 3).kernels)
    print(f"\nThat is {len(kcore.plan(A, 3).kernels)} kernels, against {unfused} without fusion.\n")

    for k in 3, 6, 9:
        print(f"the {k}-core of Les Miserables has {kcore(A, k).nvals} characters")


if __name__ == "__main__":
    main()
