"""`pdisc.reduce`: the solutions that some symmetries leave unchanged.

The stages are: read and check the `generators`; find `coordinates` in which their orbits are flat;
name the invariants, in `similarity`; write the `equations` in them, or a scheme on its `lattice`;
and look for `closed_forms`. `lifting` brings solutions back.
"""
