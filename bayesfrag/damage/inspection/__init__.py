"""Damage given what an inspection found, and under a later shock.

`records` has what was seen, `likelihood` its chance, `chains` the posterior, and `blocks` each block's state.
"""
