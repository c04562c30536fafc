"""A linear system on a tree goes in, and the polygon of its root's flow comes out."""
