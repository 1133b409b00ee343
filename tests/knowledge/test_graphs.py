import networkx as nx

from situate.knowledge.graphs import components, cycles


def test_components_agree_with_networkx():
    for seed in range(200):
        graph = nx.relabel_nodes(nx.gnp_random_graph(12, 0.13, seed, directed=True), str)
        found = list(components(nx.to_dict_of_lists(graph)))
        assert sorted(map(sorted, found)) == sorted(
            map(sorted, nx.strongly_connected_components(graph))
        )
        rank = {node: number for number, component in enumerate(found) for node in component}
        assert all(rank[tail] >= rank[head] for tail, head in graph.edges)
        loops = cycles(nx.to_dict_of_lists(graph))
        assert len(loops) == sum(len(component) > 1 for component in found)
        assert all(nx.is_path(graph, [*loop, loop[0]]) for loop in loops)


def test_a_long_cycle_needs_no_recursion():
    (cycle,) = cycles({str(n): [str((n + 1) % 20_000)] for n in range(20_000)})
    assert len(cycle) == 20_000
