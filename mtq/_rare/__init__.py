"""How likely is it that a queue, a sum or a tally passes a level, and how long does that take?

`chance` has two routes, between which `race` shares the effort:

- `first_passage` is exact: the law of the sum, on a chain that stops above the level.
- `sampling` takes any size. `splitting` forces the jumps of the environment and splits the paths
  by an `importance` function, which rests on a `value_function`. Along each path the customers are
  integrated out (`conditional`) or, where they cannot be, drawn (`crude`). `preparation` first puts
  the question in the form that suits this best, and `unseen` bounds what the paths may miss.

`mean_time` solves for the mean first passage time on the same stopped chain.
"""
