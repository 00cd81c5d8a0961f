"""What an image holds: `find` says where its volumes lie, and `verify` whether they read rightly.

`opening` joins the two. Commands call it through `check.opening`, which hands it the checker.
"""
