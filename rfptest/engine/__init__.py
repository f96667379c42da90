"""What trees are made of: columns, ranks, nodes, storage and prediction."""
