"""A volume in words and pictures: listings, what `stat` shows, and maps of blocks.

It imports `library` and the packages below it.
"""
