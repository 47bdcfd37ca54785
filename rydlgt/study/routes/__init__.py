"""The two routes, atoms and qudits, each from its model to its shots and its curves."""
