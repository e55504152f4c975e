"""All that is kept only so that programs written against earlier releases go on working.

Nothing else in the package uses it. `paths.py` lists what has moved or has a new name, `forwarding.py` makes the old
names work, and the `retired` files hold the functions that have no successor.
"""
