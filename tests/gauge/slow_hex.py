"""The hexagonal models on dictionaries of flux, with strings and loops traced link by link."""

from itertools import pairwise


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
                if k <= (self.model.truncation == "TT2"):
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
            "glueballs": sum(len(loop) == 9 for loop in loops),
            "string_length": len(arrows) / max(1, len(strings) + len(loops)),
            "intact_string": bool(first) and first == last,
            "broken_string": first != last and len(first) == len(last) == 4 and len(arrows) == 6,
        }
