from itertools import combinations

import matplotlib.pyplot as plt
import networkx as nx
import pytest

from pymc_csrbf.network.plot import plot_graph


def test_plot_draws_every_edge_downwards_on_the_given_axes(mixed):
    figure, ax = plt.subplots()
    assert mixed.plot(ax) is ax
    places = {text.get_position(): text.get_text() for text in ax.texts if text.get_text()}
    heads = [text for text in ax.texts if not text.get_text()]
    assert sorted(places[head.xy] for head in heads) == sorted(v for _, v in mixed.graph_.edges)
    assert all(head.xyann[1] > head.xy[1] for head in heads)
    plt.close(figure)


@pytest.mark.parametrize("density", [0, 0.3, 1])
def test_labels_stay_apart_and_inside_the_figure(density):
    edges = nx.gnp_random_graph(7, density, seed=0).edges
    graph = nx.empty_graph(7, nx.DiGraph)
    graph.add_edges_from(map(sorted, edges))
    ax = plot_graph(nx.relabel_nodes(graph, lambda j: "name " * (j % 4) + str(j)), set())
    ax.figure.canvas.draw()
    boxes = [text.get_bbox_patch().get_window_extent() for text in ax.texts if text.get_text()]
    assert not any(first.overlaps(second) for first, second in combinations(boxes, 2))
    assert all(ax.figure.bbox.contains(*corner) for box in boxes for corner in box.corners())
    plt.close(ax.figure)
