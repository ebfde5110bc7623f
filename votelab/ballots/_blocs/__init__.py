"""Mixtures of Plackett-Luce and Benter blocs."""
