"""The Rydberg emulator."""
