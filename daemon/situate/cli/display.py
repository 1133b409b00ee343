"""An answer as text for a person to read."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

from situate.knowledge.kb import Json
from situate.knowledge.syntax.terms import format_instance
from situate.knowledge.syntax.text import printable

_WIDTH = 30  # of a bar


def render(answer: Json, encoding: str | None) -> str:
    """Bars for the states, then whatever else the answer holds."""
    unicode = "utf" in (encoding or "").lower()
    bars = _bars(answer, "█·" if unicode else "#.")
    text = "\n".join(map(printable, [*bars, *_because(answer), *_next(answer), *_network(answer)]))
    return text if unicode else text.encode("ascii", "backslashreplace").decode()


def percent(probability: float) -> str:
    """Never 0% or 100% for what is not certain."""
    if 0 < probability < 0.0005 or 0.9995 <= probability < 1:
        return "<0.1%" if probability < 0.5 else ">99.9%"
    return f"{probability:.1%}"


def _name(node: Json) -> str:
    text = format_instance(node["variable"], node["args"])
    if "value" in node:
        text += f" = {node['value']}"
    elif "likelihood" in node:
        text += " ~ " + ", ".join(f"{state} {w:.2g}" for state, w in node["likelihood"].items())
    if "source" in node:
        text += f" from {node['source']}"
    return f"{text} at {node['time']}" if "time" in node else text


def _bars(answer: Json, marks: str) -> Iterator[str]:
    if "joint" in answer:
        yield ", ".join(map(_name, answer["targets"]))
        rows = {", ".join(row["states"]): row["probability"] for row in answer["joint"]}
    else:
        yield _name(answer)
        rows = answer["posterior"]
    width = max(map(len, rows))
    for state, probability in rows.items():
        bar = (marks[0] * round(probability * _WIDTH)).ljust(_WIDTH, marks[1])
        yield f"  {state:<{width}}  {bar}  {percent(probability):>6}"
    if "exists" in answer:
        yield f"  given that it exists, which has probability {percent(answer['exists'])}"
    if not answer["exact"]:
        method, error = answer["approximation"]["method"], answer["approximation"]["error"]
        how_far = "nobody knows how far it is off" if error is None else f"within {error:g}"
        yield f"  approximate, by {method}: {how_far}"


def _because(answer: Json) -> Iterator[str]:
    if "because" not in answer:
        return
    state, scope = answer["state"], answer["explained"]
    yield ""
    yield f"Why {state} is {percent(answer['probability'])}:"
    names = [_name(reason) for reason in answer["because"]]
    width = max(map(len, names), default=0)
    for name, reason in zip(names, answer["because"], strict=True):
        without = reason["without"].get(state, 0.0)
        shift = 100 * (answer["probability"] - without)
        yield f"  {name:<{width}}  {shift:+6.1f} points ({percent(without)} without it)"
    if not names:
        yield "  no finding moves it"
    if not scope["complete"]:
        since = f", back to {scope['since']}" if scope["since"] else ""
        yield f"  (only the nearest {scope['findings']} findings were tried{since})"


def _next(answer: Json) -> Iterator[str]:
    if "suggestions" in answer:
        yield ""
        yield "Most informative to observe next:"
        for entry in answer["suggestions"]:
            bits = "<0.001" if 0 < entry["bits"] < 0.0005 else f"{entry['bits']:.3f}"
            yield f"  {bits} bits  {_name(entry)}"
        if not answer["suggestions"]:
            yield "  nothing would tell more"


def _network(answer: Json) -> Iterator[str]:
    if "network" not in answer:
        return
    nodes, arcs = answer["network"]["nodes"], answer["network"]["arcs"]
    parents: list[list[str]] = [[] for _ in nodes]
    for source, child in arcs:
        parents[child].append(str(source))
    yield ""
    yield f"Situation-specific network ({len(nodes)} nodes, {len(arcs)} arcs):"
    for number, (node, above) in enumerate(zip(nodes, parents, strict=True)):
        given = f"  <- {', '.join(above)}" if above else ""
        yield f"  {number:>3} {node['role']:<8} {_name(node)}{given}"
    if pruned := Counter(node["why"] for node in answer["network"]["pruned"]):
        yield "  pruned: " + ", ".join(f"{count} {why}" for why, count in sorted(pruned.items()))
