"""Whether a volume's own files bear out the way in which it is read, and which order they favour.

`landmarks` is the quick test of every open. The other modules load only when that fails.
"""
