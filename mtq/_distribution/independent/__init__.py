"""The law of a count of independent customers, from the transition probabilities of one.

This is chosen when no customer multiplies or feels the environment, which may still drive the
arrivals. Its cost hardly grows with the number of customers or of queues.

- `tagged`: the transition probabilities of one customer; `past` follows them back from time t.
- `poisson`: a Poisson count plus binomial ones (Massey and Whitt 1993), added up by `sums`.
- `batches`: the compound Poisson count of those who come in batches.
- `modulated`: the count of those who come as an environment dictates.
- `over_time`: these counts at many times, in one sweep; `lags` does that for batches.
- `tilting`: their probabilities far below 1e-308.
"""
