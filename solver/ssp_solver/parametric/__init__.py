"""The `parametric` method: the paper's Algorithms 1 and 2. docs/paper.md maps its equations to these functions."""
