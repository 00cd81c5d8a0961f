"""Files that hold a disk in some other form. They are known by content, never by name.

Each has a module, and a row in `known`. They import only from `disk`.
"""
