"""Copying a tree out of a volume, however damaged: to the host, or as a tar archive.

It imports `library` and the packages below it.
"""
