"""The hexagonal models on sets of arrows, with strings and loops traced link by link.

`SlowHex` is one row, built from its two rails. `SlowPlane` is any lattice, built from the names of its links.
"""

from itertools import pairwise, product


class SlowHex:
    def __init__(self, model):
        self.model, size = model, model.plaquettes
        u, d = ([f"{rail}{i}" for i in range(3 * size + 1)] for rail in "ud")
        self.links = []
        for j in range(0, 3 * size + 1, 3):
            self.links += [(u[j], d[j]), *pairwise(u[j : j + 4]), *pairwise(d[j : j + 4])]
        self.sigma = {site: (-1) ** j for j in range(size) for site in (u[3 * j + 2], d[3 * j + 1])}
        self.loops = [u[j : j + 4] + d[j : j + 4][::-1] + [u[j]] for j in range(0, 3 * size, 3)]
        self.paths = [
            path[:: (-1) ** (j // 3)]
            for j in range(0, 3 * size - 3, 3)
            for path in (u[j + 2 : j + 6], [u[j + 2], u[j + 3], d[j + 3], d[j + 4]], d[j + 1 : j + 5])
        ]
        last = max((j for j in range(size) if j % 2), default=0)
        self.ends, self.outer = (u[2], u[3 * last + 2]), (u[1], u[3 * last + 3])
        self.external = self.ends if getattr(model.initial, "pinned", False) else ()
        cell = ["v0_{0}", "h0_{0}", "a0_{1}", "b0_{1}", "a1_{0}", "b1_{0}", "h1_{0}"]
        self.names = [name.format(j, j + 1) for j in range(size) for name in cell] + [f"v0_{size}"]

    def arrows(self, state):
        """Return the excited links, each as (from, to) along its flux."""
        return {link[:: 1 if name == "N" else -1] for link, name in zip(self.links, state, strict=True) if name != "1"}

    def divergence(self, arrows, vertex):
        return sum(tail == vertex for tail, _ in arrows) - sum(head == vertex for _, head in arrows)

    def particles(self, arrows):
        return {v: sign * self.divergence(arrows, v) - (v in self.external) for v, sign in self.sigma.items()}

    def energy(self, state):
        n, arrows = self.model.colors, self.arrows(state)
        per_link = self.model.coupling**2 * (n * n - 1) / (4 * n)
        return per_link * len(arrows) + self.model.mass * sum(self.particles(arrows).values())

    def neighbours(self, state):
        arrows, reached, n = self.arrows(state), {}, self.model.colors
        for route in self.loops + self.paths:
            for sense in (1, -1):
                steps = list(pairwise(route[::sense]))
                after = {a for a in arrows if a[::-1] not in steps} | {s for s in steps if s[::-1] not in arrows}
                if arrows & set(steps) or not set(self.particles(after).values()) <= {0, 1}:
                    continue
                counted = arrows if sense == 1 else after
                marks = "".join("x" if step in counted or step[::-1] in counted else " " for step in steps)
                if route in self.loops:
                    k = (marks + marks[0]).count(" x")
                    value = -(n**-k) / (2 * self.model.coupling**2)
                else:
                    k = len(marks.split())
                    value = n ** (0.5 - k) / 2
                if k <= (self.model.max_overlaps or self.model.truncation == "TT2"):
                    labels = ("N" if link in after else "Nb" if link[::-1] in after else "1" for link in self.links)
                    reached[tuple(labels)] = value
        return reached

    def observables(self, state):
        arrows = self.arrows(state)
        unused, strings, loops = set(arrows), [], []
        while unused:
            sources = [arrow for arrow in unused if self.divergence(arrows, arrow[0]) > 0]
            line = list((sources or list(unused))[0])
            unused.remove(tuple(line))
            while self.divergence(arrows, line[-1]) == 0 and line[-1] != line[0]:
                (step,) = (arrow for arrow in unused if arrow[0] == line[-1])
                unused.remove(step)
                line.append(step[1])
            (strings if sources else loops).append(line)
        first = max((s for s in strings if s[0] == self.ends[0]), key=lambda s: s[1] == self.outer[0], default=[])
        last = max((s for s in strings if s[-1] == self.ends[1]), key=lambda s: s[-2] == self.outer[1], default=[])
        return {
            "quarks": sum(self.particles(arrows).values()),
            "excited_links": len(arrows),
            "density": len(arrows) / len(self.links),
            "glueballs": sum(set(loop) in map(set, self.loops) for loop in loops),
            "string_length": len(arrows) / max(1, len(strings) + len(loops)),
            "intact_string": bool(first) and first == last,
            "broken_string": first != last and len(first) == len(last) == 4 and len(arrows) == 6,
            **{f"flux[{name}]": {"1": 0, "N": 1, "Nb": -1}[x] for name, x in zip(self.names, state, strict=True)},
        }


class SlowPlane(SlowHex):
    def __init__(self, model, ends=((0, 1), (0, 2))):
        self.model, self.names = model, model.link_names

        def at(part, r, c):
            return (part, r % model.rows, c % model.plaquettes) if model.boundary == "periodic" else (part, r, c)

        def east(r, c):
            return [at("M", r, c), at("B", r, c), at("A", r, c + 1), at("M", r, c + 1)]

        def south(r, c):
            return [at("M", r, c), at("B", r, c), at("A", r + 1, c), at("M", r + 1, c)]

        def link(kind, r, c):
            return {"a": [at("A", r, c), at("M", r, c)], "b": east(r, c)[:2], "h": east(r, c)[1:3]}.get(
                kind, south(r, c)[1:3]
            )

        self.links = [tuple(link(name[0], *map(int, name[1:].split("_")))) for name in self.names]
        self.sigma = {head: -((-1) ** sum(head[1:])) for _, head in self.links if head[0] == "M"}
        steps = [step(*site[1:])[::sign] for site, sign in self.sigma.items() for step in (east, south)]
        self.paths = [path for path in steps if path[0] in self.sigma and path[-1] in self.sigma]
        self.loops = [
            east(r, c)[1:] + south(r, c + 1)[1:3] + east(r + 1, c)[1::-1] + south(r, c)[2:0:-1]
            for r, c in product(range(model.rows), range(model.plaquettes))
        ]
        self.ends, self.outer = [at("M", *end) for end in ends], (at("A", *ends[0]), at("B", *ends[1]))
        self.external = self.ends if getattr(model.initial, "pinned", False) else ()
