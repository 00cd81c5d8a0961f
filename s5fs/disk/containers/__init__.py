"""Files that hold a disk in some other form.

They are known by content; only the middle part of a split zip is known by its name. Each has a row
in `table`, and most have a module that is loaded only once the row matches.
"""
