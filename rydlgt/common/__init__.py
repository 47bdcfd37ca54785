"""What every other package needs: errors, files, progress, start-up, and the two shapes that results take."""
