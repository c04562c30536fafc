"""The HTTP side: routes, tokens, intake and limits. It never computes a region."""
