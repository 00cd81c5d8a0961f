"""What the commands add to the calls: patterns, symbolic modes, the rules of `mv` and `ln`.

It imports `library` and the packages below it.
"""
