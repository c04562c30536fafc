"""The REST service: an API that stores inputs and serves bytes, and workers that compute."""
