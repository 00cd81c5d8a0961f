"""Files that hold a disk in some other form. They are known by content, never by name.

Each has a row in `table`, and a module that is loaded only once the row matches. They import only
from `disk`.
"""
