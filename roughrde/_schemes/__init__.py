"""Numerical schemes, written as symbolic steps and compiled to programs. Parameters stay run-time inputs."""
