"""Kinds of Problem: plain numbers, friction, conic programs, and changes of unknowns."""
