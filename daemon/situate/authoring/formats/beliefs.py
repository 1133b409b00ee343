"""Checking an import against the beliefs that the other tool saved in its file."""

from __future__ import annotations

from situate.authoring.formats.flat import FlatNetwork
from situate.errors import Refused
from situate.knowledge.kb import KnowledgeBase
from situate.workspace.workspace import Workspace

_WITHIN = 1e-4  # files keep about six digits, of beliefs and of tables


def check_beliefs(network: FlatNetwork, kb: KnowledgeBase) -> tuple[bool, str]:
    """Whether they agree, under the findings that were saved too, and a line that says so."""
    workspace, nodes = Workspace(kb), network.nodes.values()
    findings = [node for node in nodes if node.finding is not None]
    try:
        for node in findings:
            weights = zip(node.states, [] if node.finding is None else node.finding, strict=True)
            workspace.report({"variable": node.name, "likelihood": dict(weights)})
    except Refused as refusal:
        return False, f"the file's findings cannot be entered: {refusal.message}"
    gaps = []
    for node in nodes:
        if node.belief is not None:
            answer = workspace.ask({"variable": node.name})
            if "error" in answer:
                return False, f"{node.name} cannot be checked: {answer['error']['message']}"
            gap = max(
                abs(answer["posterior"][s] - p)
                for s, p in zip(node.states, node.belief, strict=True)
            )
            allowed = 0.0 if answer["exact"] else answer["approximation"]["error"] or 1.0
            gaps.append((gap > _WITHIN + 2 * allowed, gap, node.name))
    differs, gap, name = max(gaps)
    given = f", given its {len(findings)} findings, which are not imported" if findings else ""
    if differs:
        cause = "was it saved before it was compiled again?"
        return False, f"{name} is {gap:.2g} off the belief saved in the file{given} ({cause})"
    return True, f"the {len(gaps)} beliefs saved in the file hold to {gap:.1g}{given}"
