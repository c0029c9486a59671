"""Plans of kernel stages: from a seed to normals, to drivers, to the solution on a batch of paths."""
