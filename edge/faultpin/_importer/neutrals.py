"""The reactors and resistors that earth the star points of transformers and sources."""

from collections import Counter, defaultdict

from faultpin._importer.elements import Element, Node


class Neutrals:
    def __init__(self, elements: list[Element]) -> None:
        self._users = Counter(node for element in elements for node in star_points(element))
        self._earthing_s: dict[Node, complex] = defaultdict(complex)
        self.elements: set[Element] = set()
        """Those that do the earthing."""
        for element in elements:
            live = element.live_nodes
            if element.kind in ("reactor", "line", "fault") and len(live) == 1 and live[0] in self._users:
                at_star = element.nodes.ravel() > 0
                self._earthing_s[live[0]] += element.admittance_s[at_star][:, at_star].sum()
                self.elements.add(element)

    def earthing_s(self, star_point: Node) -> complex:
        """0 where it floats. Transformers in parallel that share a reactor each get their share of it."""
        return self._earthing_s[star_point] / max(self._users[star_point], 1)


def star_points(element: Element) -> list[Node]:
    """Those that are not solidly earthed."""
    if element.kind == "transformer":
        return [(bus, int(nodes[-1])) for bus, nodes in zip(element.buses, element.nodes, strict=True) if nodes[-1] > 3]
    if element.kind == "vsource" and element.nodes[1, 0] and len(set(element.nodes[1])) == 1:
        return [(element.buses[1], int(element.nodes[1, 0]))]
    return []
