"""What every process of the service uses: configuration, logs, limits and child processes."""
