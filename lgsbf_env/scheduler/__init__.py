"""Whom to serve now, and from where: the search of `drift`, on a forecast that needs no solve."""
