"""The algorithms of Bach's chapters 3 to 5, with ordered writes.

Three rules order every write: initialise before pointing, unpoint before reusing, and never let a
link count fall below the number of names. A crash can then leak, but not corrupt.

Locks are taken in this order: the rename lock, inodes by rising number, a free list, the inode
table, a buffer. `iput` may lock its inode, so it is called with no other inode locked.

`storage` comes before `calls`. They import `disk`, `format` and `probe`, and never `check`.
"""
