"""A volume in words and pictures: listings, the anatomy of a file, and maps of blocks.

It imports `library` and the packages below it.
"""
