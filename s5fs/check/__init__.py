"""The checker, as a library: findings, the draft of the repairs, and its commit.

Start at `checker.check`. The package imports `disk`, `format` and `probe`. It shares no algorithm
with `kernel`, so that one bug cannot hide in both.
"""
