"""The modelling language: declarations and conditions in sympy, and their assembly into a Problem."""
