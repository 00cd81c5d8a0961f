"""A file for each pass of the check. `order` lists them.

They import `model`, `session`, and what `check` may.
"""
