"""What every other package needs: errors, files, progress, and the two shapes that results take."""
