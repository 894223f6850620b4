"""The paper's mesh: links conflict in pairs, and otherwise run at full capacity."""
