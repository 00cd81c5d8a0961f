"""Taking changes back: undo files, the folder that keeps them, and their playing backwards.

`saving.UndoSaver` serves every command that writes. `history` serves `s5fs undo` and
`fsck.s5fs --undo`.
"""
