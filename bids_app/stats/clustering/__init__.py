"""Clusters of components."""
