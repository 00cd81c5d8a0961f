"""The checker, as a library: findings, the draft of the repairs, and its commit.

`checker.check` is the way in. It imports `disk`, `format` and `probe`. It shares no algorithm with
`kernel`, so that one bug cannot hide in both.
"""
