"""What every target needs of this process: its system, settings, locks, machine and cache."""
