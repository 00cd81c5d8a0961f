"""The public API: `System`, `Process`, file objects and paths.

It imports `reader` and the packages below it.
"""
