"""Measures plrud beside other cache servers, on loopback."""
