"""Replicates that are simulated, packed, refitted and judged without leaving their device."""
