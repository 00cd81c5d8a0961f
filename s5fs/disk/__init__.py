"""Access to an image's bytes: `Device`, host files, the views that stack on them, and locks.

Nothing here knows what a filesystem is. It imports no other package of s5fs.
"""
