"""Chapter 5: `namei`, the file, lock and mount tables, and a file for each family of calls.

It imports `storage`, and what `kernel` may.
"""
