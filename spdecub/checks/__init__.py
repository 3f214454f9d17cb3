"""Pilot runs, which find out what levels cannot see by themselves. They run like any other task."""
