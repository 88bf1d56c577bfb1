"""What happens to a state besides samples: its start, sleeps, power cycles and upgrades."""
