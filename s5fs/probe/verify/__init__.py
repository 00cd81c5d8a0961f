"""Whether a volume is read rightly, and if not, in which sector order it would be.

Start at `verdict` for the first question, and at `sector_orders` for the second.
"""
