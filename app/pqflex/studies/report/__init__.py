"""A study as one HTML file, which loads nothing and runs nothing."""

from pqflex.studies.report.page import report

__all__ = ["report"]
