"""The machines that designs are made for."""
