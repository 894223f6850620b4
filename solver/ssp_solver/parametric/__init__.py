"""The `parametric` method: the paper's Algorithms 1 and 2, with the corrections that docs/paper.md lists.

In the paper                                    In the code
Access capacity; mesh link capacity             radio.shannon.capacity_bps
Transmission and interference ranges            radio.propagation.range_m
Conflict graph                                  radio.thresholds.ThresholdMesh.conflicts
The Δ-confidence level                          radio.band.usable_hz
Time shares, flow conservation, link capacity   mesh.lp.MeshProgram
UNEE-Max's objective                            radio.network.Network.efficiency_bits_per_j, .score
Critical maximal independent sets; all of them  critical_sets.by_scheduling_index, .by_enumeration
Relaxed-, Asso- and Rnd-UNEE-Max                relaxation.Relaxation
Theorem 1: α and β; the subtractive objective   relaxation.Relaxation.parameters, .subtractive_value
Routing subproblem, in OR-Tools                 routing.Routing
Resource allocation subproblem, in CVXPY        resources.Resources
Dual update, the inner loop                     inner.InnerStep
The α and β updates, Algorithm 1                outer.algorithm_1
Association rule; rounding                      rounding.associate, .round_counts
Algorithm 2                                     method.solve_parametric
Ben-UNEE-Max                                    the same, on state.without_band()
"""
