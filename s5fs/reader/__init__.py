"""Reading a volume that may be damaged: all that can be had of it, and which bytes are suspect.

It imports `kernel` and the packages below it, and never writes.
"""
