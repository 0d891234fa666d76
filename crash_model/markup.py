"""Expressions and small tables for people to read."""

from collections.abc import Mapping, Sequence
from html import escape
from typing import Any


def html_table(title: str, rows: Mapping[str, str]) -> str:
    """Rows with no value are left out."""
    body = "".join(f"<tr><th>{escape(key)}</th><td>{escape(value)}</td></tr>" for key, value in rows.items() if value)
    return f"<table><caption>{escape(title)}</caption>{body}</table>"


def formula(node: Any, names: Sequence[str], depth: int = 5) -> str:
    """A node of the graph, with short numbers. `names` is indexed by variable."""
    if node.kind == "variable":
        return names[node.index]
    if not depth:
        return "…"
    parts = [formula(child, names, depth - 1) for child in node.children[:6]]
    wrapped = [f"({part})" if child.kind == "sum" else part for part, child in zip(parts, node.children)]
    match node.kind:
        case "sum":
            terms = [
                {1: "", -1: "-"}.get(weight, f"{float(weight):.4g}*") + p for weight, p in zip(node.weights, parts)
            ]
            terms += ["…"] * (len(node.children) > 6) + [f"{float(node.offset):.4g}"] * bool(node.offset or not terms)
            return " + ".join(terms).replace("+ -", "- ")
        case "product":
            return "*".join(wrapped).replace("*1/", "/")
        case "power":
            return f"{wrapped[0]}^{node.index}"
        case "reciprocal":
            return f"1/{wrapped[0]}"
        case "switch":
            return f"if({parts[0]} >= 0, {parts[1]}, {parts[2]})"
    return f"{node.kind}({parts[0]})"
