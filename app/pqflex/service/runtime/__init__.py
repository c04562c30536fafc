"""Starts and watches the service's processes and its embedded server."""
