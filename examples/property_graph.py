"""Keeps the answer to a query on a property graph up to date as edges arrive.

Each type of edge is a matrix, and each property a vector. For each person and tag, the query counts the matches of

    (person) -follows-> (friend) -likes-> (post, from 2020 or later) -tagged-> (tag)

A new match uses a new edge, so an update multiplies only by the new edges instead of asking again.
"""

import numpy as np

import gbdsl as gb

PEOPLE, POSTS = 300, 1000
TAGS = ["algebra", "baking", "cycling", "films", "gardens"]

queries = gb.compile("""
    Function Recent(Tagged, year)
        return select(Tagged, year(row) >= 2020)

    Function Interests(Follows, Likes, Tagged, year)
        return Follows +.* (Likes +.* Recent(Tagged, year))

    Function Update(Counts, Follows, Likes, Tagged, year, MoreFollows, MoreLikes)
        NewFollows<!{Follows}> = MoreFollows            // an edge that arrives again adds no match
        NewLikes<!{Likes}> = MoreLikes
        Likes lor= NewLikes
        Counts += (NewFollows +.* Likes) +.* Recent(Tagged, year) + Interests(Follows, NewLikes, Tagged, year)
        return Counts, Follows lor NewFollows, Likes
""")


def random_edges(rng, count, shape):
    return gb.Matrix.from_coo(*(rng.integers(0, side, count) for side in shape), shape=shape, dup="lor")


def main() -> None:
    rng = np.random.default_rng(1)
    follows, likes = random_edges(rng, 1500, (PEOPLE, PEOPLE)), random_edges(rng, 3000, (PEOPLE, POSTS))
    tagged, year = random_edges(rng, 1200, (POSTS, len(TAGS))), rng.integers(2015, 2025, POSTS)

    counts = queries["Interests"](follows, likes, tagged, year)
    for day in range(1, 6):
        arrivals = random_edges(rng, 200, follows.shape), random_edges(rng, 400, likes.shape)
        counts, follows, likes = queries["Update"](counts, follows, likes, tagged, year, *arrivals)
        table = counts.to_dense()
        print(f"day {day}: {table.sum():,} matches; person 0 sees most about {TAGS[table[0].argmax()]}")

    afresh = queries["Interests"](follows, likes, tagged, year)
    print(f"the same as asking again: {afresh.to_dict() == counts.to_dict()}")


if __name__ == "__main__":
    main()
