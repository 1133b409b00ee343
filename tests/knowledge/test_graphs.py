from situate.knowledge.graphs import components, cycles


def test_only_components_with_a_cycle_are_found():
    graph = {"d": ["d", "x"], "c": ["a"], "a": ["b", "c"], "b": ["c", "d"], "e": ["a"]}
    assert components(graph) == [["d"], ["c", "a", "b"]]
    assert cycles(graph) == [["d"], ["c", "a"]]
    assert components({"a": ["b"], "b": ["c"]}) == []


def test_a_long_cycle_needs_no_recursion():
    (cycle,) = cycles({str(n): [str((n + 1) % 20_000)] for n in range(20_000)})
    assert len(cycle) == 20_000
