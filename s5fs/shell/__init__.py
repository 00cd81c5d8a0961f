"""What the commands add to the calls: patterns, modes, and the rules of `rm`, `mv` and the like.

It imports `library` and the packages below it.
"""
