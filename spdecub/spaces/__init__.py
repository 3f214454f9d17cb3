"""Bases, fields, generators and exp(tA). Nothing here knows of noise."""
