"""`System`, `Process` and file objects, and a walk that reads what it can of a damaged tree.

It imports `kernel`, `check` and the packages below them.
"""
