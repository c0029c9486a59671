"""The asv suite: time and peak memory of each public verb."""
