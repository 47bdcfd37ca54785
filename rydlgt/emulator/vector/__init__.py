"""The state vector: its kernels, and trajectories through them."""
