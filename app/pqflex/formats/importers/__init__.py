"""Grids from other tools. Each importer fills a `Draft`, and the draft becomes the case."""
