"""CGMES 2.4.15 and 3.0: `case` imports a grid, `state` reads a later SSH, and `archive` unpacks both.

Nothing is imported here, so that telling an upload's format loads no more than `archive`.
"""
