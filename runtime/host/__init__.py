"""What every target needs of this process: its settings, locks, machine and cache."""
