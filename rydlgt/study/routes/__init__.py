"""The routes from a model to its curves: the theory itself, atoms and qudits."""
