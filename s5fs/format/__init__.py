"""What the bytes mean: construct layouts, the dialect table, codecs and numpy views.

Nothing here guesses. It imports only `disk`.
"""
