"""The Markov chain (X, M) itself, on a finite region: finite state projection.

The method is that of Munsky and Khammash (2006). All that leaves the region goes to a sink, whose
mass bounds the error. It takes any network, but its cost grows quickly with the number of queues.

- `region`, `outcomes`, `chain`: the points, where an event takes each, and the truncated chain.
- `transient`: the law at given times, by the methods of `steps`. `forecast` refuses early.
- `stationary`: the long run, from excursions, whose linear systems `occupation` solves.
"""
