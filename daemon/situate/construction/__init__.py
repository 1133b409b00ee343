"""Network construction: fragment retrieval, ancestor and query graphs, nuisance anchors."""
