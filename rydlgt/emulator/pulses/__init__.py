"""From Pulser sequences to the steps that an integrator takes, however it holds the state."""
