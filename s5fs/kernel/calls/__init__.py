"""Chapter 5: `namei`, the file, lock and mount tables, and a file for each family of calls.

Where a docstring lists a call's writes, as in `count +1 | entry |`, each bar is a barrier.

It imports `storage`, and what `kernel` may.
"""
