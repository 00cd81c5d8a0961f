"""The orders in which a raw dump may hold a disk's sectors, each as a view that undoes it.

Each has a module, and a row in `known`. Nothing here guesses: `probe.verify` picks among them.
"""
