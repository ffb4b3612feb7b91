"""Compares graphs with a random-walk kernel.

A walk on the Kronecker product of two graphs is a pair of walks, one on each. The kernel counts such pairs, and
weighs those of k steps by decay^k. The sum converges if decay is less than 1 over the product's largest eigenvalue.
"""

import networkx as nx

import gbdsl as gb

walk_kernel = gb.compile("""
    Function WalkKernel(A, B, decay = 0.05, tol = 1e-12)
        walks = fp64(nrows(A) * nrows(B))
        walks(:) = 1
        total = [+ walks]
        for k = 1 to 1000 do
            walks = decay * (kron(A, B) +.* walks)
            total += [+ walks]
            if [+ walks] <= tol * total then break
        require [+ walks] <= tol * total < inf, "the sum does not converge: use a smaller decay"
        return total
""")

# The carbon skeletons of four molecules.
MOLECULES = {
    "hexane": nx.path_graph(6),
    "isohexane": nx.Graph([(0, 1), (1, 2), (2, 3), (3, 4), (1, 5)]),
    "neohexane": nx.Graph([(0, 1), (1, 2), (2, 3), (1, 4), (1, 5)]),
    "cyclohexane": nx.cycle_graph(6),
}


def similarity(A, B) -> float:
    """The cosine of the angle between two graphs' counts of walks, which is 1 for a graph and itself."""
    return walk_kernel(A, B) / (walk_kernel(A, A) * walk_kernel(B, B)) ** 0.5


def main() -> None:
    graphs = {name: gb.Matrix.from_networkx(graph) for name, graph in MOLECULES.items()}
    print(walk_kernel.plan(graphs["hexane"], graphs["cyclohexane"]), end="\n\n")
    print(" " * 12 + "".join(f"{name:>13}" for name in graphs))
    for name, A in graphs.items():
        print(f"{name:12}" + "".join(f"{similarity(A, B):13.6f}" for B in graphs.values()))


if __name__ == "__main__":
    main()
