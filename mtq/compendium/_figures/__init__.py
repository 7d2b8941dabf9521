"""Follow a figure from matplotlib's axes to the report of the check.

`show` displays it, with a `slider` if it has one. `curves` walks through its `artists` and their
`geometry`. `figure_data` stores what they plot, `figure_changes` compares that, and
`figure_report` draws what moved.
"""
