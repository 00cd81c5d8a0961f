"""Whether a volume's own files bear out the way in which it is read, and which order they favour.

Start at `weighing` for the first question, and at `ordering` for the second.
"""
