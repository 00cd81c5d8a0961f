"""What an image holds: the search for volumes, the evidence for each, and the refusals.

`opening.open_volume` is the way in for every command. It imports `disk` and `format`.
"""
