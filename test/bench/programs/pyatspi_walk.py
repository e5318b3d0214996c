"""Walks every accessibility tree as pyatspi's users do, and prints the milliseconds taken and the links seen."""

import time
from typing import Any

import pyatspi


def walk(node: Any) -> int:
    is_link = node.getRoleName() == "link"
    node.name, node.getState()
    if "Component" in node.get_interfaces():
        node.queryComponent().getExtents(pyatspi.DESKTOP_COORDS)
    return int(is_link) + sum(walk(child) for child in node if child is not None)


start = time.perf_counter()
links = walk(pyatspi.Registry.getDesktop(0))
print((time.perf_counter() - start) * 1000, links)
