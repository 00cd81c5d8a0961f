"""Partition tables, and the tables with which a driver replaces bad sectors.

Each has a module, and a row in `known`. They import only from `disk`.
"""
