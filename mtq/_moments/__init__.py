"""What are the moments of the queues and tallies, at a time or in the long run?

They solve linear equations x' = Q x. At order 1 these are Proposition 2, which `mtq.paper` has as
printed. `moments` holds the public functions, and each goes through the same steps:

1. `initial` reads the start.
2. `equations` lists Q, from what each event does to the generating function (`monomials`).
3. One method solves it (`solve`):

   - at a time, `evolve`: Lemma 1, stage by stage if the network follows a clock;
   - in the long run, `long_run`: the paper's equation (5), order by order, or a periodic solution;
   - whether the long run exists, `stability`: Proposition 3, at any order.

4. `solution` holds the unknowns, and `results` reads them. `variance` looks again at a variance
   that subtraction has left with few digits, and `stragglers` refuses what outlasts a fit.
"""
