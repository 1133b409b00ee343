"""Other tools' Bayesian network files: BIF, XMLBIF, Hugin NET, GeNIe XDSL and Graphviz DOT."""
