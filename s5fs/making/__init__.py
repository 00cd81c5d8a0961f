"""Making volumes and images: the work of mkfs, resize and convert.

`api.py` has `s5fs.mkfs`, and is the place to start reading.
"""
